// Preloaded into a daemon, whose wall clock is then two days ahead.
const { now } = Date;
Date.now = () => now() + 2 * 86_400_000;
