// What a rule says about a parameter.

import { plain } from "./numbers.js";

// For each kind of decision: whether an interval has made it, and how to say that it has, or has not.
export const DECISIONS = {
  excludes: [({ lower, upper }, value) => value < lower || upper < value, "leaves out", "still includes"],
  above: [({ lower }, value) => lower > value, "is above", "is not all above"],
  below: [({ upper }, value) => upper < value, "is below", "is not all below"],
  within: [({ lower, upper }, [low, high]) => low < lower && upper < high, "is within", "is not all within"],
};

// The rule and its members, each with the parameters that it inherits.
export function parts(rule, parameters) {
  const own = { ...rule, parameters: rule.parameters ?? parameters };
  return [own, ...(rule.any ?? rule.all ?? []).flatMap((member) => parts(member, own.parameters))];
}

// A plain name stands for that parameter in every segment.
export function decisionsOn({ rule, parameters }, name) {
  const interval = parameters.find((each) => each.name === name);
  if (!interval) return [];
  const isMeant = (given) => given === name || given === name.replace(/\[[^[]*\](?=(\.diff|\.lift)?$)/, "");
  const watching = parts(rule).filter((part) => part.parameters?.some(isMeant) ?? true);
  return watching.flatMap((part) => Object.keys(DECISIONS).filter((kind) => kind in part).map((kind) => {
    const [test, yes, no] = DECISIONS[kind];
    const [isMade, values] = [interval.lower !== null && test(interval, part[kind]), [part[kind]].flat()];
    return { kind, isMade, values, words: `${isMade ? yes : no} ${values.map((value) => plain(value)).join(" to ")}` };
  }));
}

// The segments that a race was run among, by its stop.
export const entrants = ({ parameters }, { best }) => parameters.filter(({ name }) => name.startsWith(`${best}[`));

export const decidingValues = (stop, name) => decisionsOn(stop, name).flatMap(({ values }) => values);
