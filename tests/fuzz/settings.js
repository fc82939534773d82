// CI makes one short run, always the same. `npm run fuzz` sets FUZZ_RUNS and FUZZ_SEED for a long, new one.
export const runs = Number(process.env.FUZZ_RUNS ?? 500);
export const seed = Number(process.env.FUZZ_SEED ?? 1);
