/** The power of 1000 that suits a value, and its prefix. */
export function prefixFor(value) {
  return [[1e9, "G"], [1e6, "M"], [1e3, "k"]].find(([factor]) => value >= 0.9995 * factor) ?? [1, ""];
}

export function withUnit(value, unit) {
  const [factor, prefix] = prefixFor(value);
  return `${factor > 1 ? (value / factor).toPrecision(3) : value} ${prefix}${unit}`;
}
