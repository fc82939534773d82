// The value of the expiry-time option: YYYYMMDD[HHMM[SS]], in the server's zone unless it ends in Z.

/** Runs `work` in the zone that sshd has, whatever TZ the administrator's own shell sets. */
export function inServerZone<T>(work: () => T): T {
  const zone = process.env.TZ;
  if (zone === undefined) return work();
  delete process.env.TZ;
  try {
    return work();
  } finally {
    process.env.TZ = zone;
  }
}

export function parseExpiryTime(value: string): Date | undefined {
  const match = /^(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)(\d\d)?)?(Z|UTC)?$/i.exec(value);
  if (!match) return undefined;
  const [year = 0, month = 0, day = 0, hour = 0, minute = 0, second = 0] = match
    .slice(1, 7)
    .map((digits) => Number(digits ?? 0));
  if (year < 1970 || month < 1 || month > 12 || day < 1 || day > 31 || hour > 23 || minute > 59 || second > 61) {
    return undefined;
  }
  const asUtc = Date.UTC(year, month - 1, day, hour, minute, second);
  const time = match[7] ? asUtc : asUtc + standardOffset(year);
  return time > 0 ? new Date(time) : undefined;
}

/** An sshd before 9.1 takes a Z for a bad line. */
export function formatExpiryTime(time: Date, zone: "utc" | "server"): string {
  const clock = new Date(time.getTime() - (zone === "utc" ? 0 : standardOffset(time.getFullYear())));
  const digits = clock.toISOString().slice(0, 19).replace(/\D/g, "");
  return digits.replace(/0{6}$/, "") + (zone === "utc" ? "Z" : "");
}

/** In milliseconds behind UTC. All but the latest sshd read a local time as standard time, even in summer. */
const standardOffset = (year: number): number =>
  Math.max(new Date(year, 0).getTimezoneOffset(), new Date(year, 6).getTimezoneOffset()) * 60_000;
