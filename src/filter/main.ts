export const main = (): number => 255;
