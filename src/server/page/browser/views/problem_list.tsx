import type { VNode } from "preact";
import type { ProblemRow } from "../../../../api/types.ts";
import { describeProblem, formatCount, timeOf } from "../words.ts";

interface ProblemListProps {
  problems: ProblemRow[];
  /** The place whose heading the list is under. Problems of other places begin with theirs. */
  viewer?: string;
  /** Those beyond this many are only counted. */
  limit?: number;
}

export function ProblemList(
  { problems, viewer, limit = Infinity }: ProblemListProps,
): VNode | null {
  if (problems.length === 0) return null;
  return (
    <ul class="problems" aria-label="Problems">
      {problems.slice(0, limit).map((problem) => (
        <li key={`${problem.where} ${problem.code}`} class="error">
          <bdi>{describeProblem(problem, viewer)}</bdi> <small>Since {timeOf(problem.since)}</small>
        </li>
      ))}
      {problems.length > limit && (
        <li class="error">{formatCount(problems.length - limit)} more. Search to find one.</li>
      )}
    </ul>
  );
}
