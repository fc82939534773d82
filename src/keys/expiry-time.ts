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
  const parts = [year, month - 1, day, hour, minute, second] as const;
  const time = match[7] ? new Date(Date.UTC(...parts)) : new Date(...parts);
  return time.getTime() > 0 ? time : undefined;
}

/** Without a Z, which an sshd before 9.1 takes for a bad line. */
export function formatExpiryTime(time: Date): string {
  const parts = [time.getMonth() + 1, time.getDate(), time.getHours(), time.getMinutes(), time.getSeconds()];
  return (
    time.getFullYear() +
    parts
      .map((part) => String(part).padStart(2, "0"))
      .join("")
      .replace(/0{6}$/, "")
  );
}
