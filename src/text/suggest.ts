/** ` (did you mean X?)` for the candidate nearest to a mistyped word, or nothing if none is near. */
export function suggest(word: string, candidates: Iterable<string>): string {
  const typed = word.slice(0, 64).toLowerCase().replaceAll("_", "-");
  let best = { candidate: "", score: Math.max(2, typed.length / 3) + 0.1 };
  for (const candidate of candidates) {
    const name = candidate.toLowerCase();
    const contained = typed.length >= 3 && (name.includes(typed) || typed.includes(name));
    const edits = distance(typed, name);
    const score = contained ? Math.min(edits, 1 + edits / 100) : edits;
    if (score < best.score) best = { candidate, score };
  }
  return best.candidate && ` (did you mean ${best.candidate}?)`;
}

/** The Levenshtein distance. */
function distance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min(row[j] + (a[i] === b[j] ? 0 : 1), row[j + 1] + 1, next[j] + 1));
    }
    row = next;
  }
  return row[b.length];
}
