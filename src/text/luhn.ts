/** The check digit that Luhn's formula appends to decimal digits, as in an ICCID (ITU-T E.118). */
export function luhnDigit(digits: string): number {
  const sum = [...digits].reverse().reduce((total, digit, i) => {
    const value = Number(digit) * (i % 2 === 0 ? 2 : 1);
    return total + (value > 9 ? value - 9 : value);
  }, 0);
  return (10 - sum % 10) % 10;
}
