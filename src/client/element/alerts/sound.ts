let soundedAt = 0;

/** Plays `url`, or else two soft notes. A burst of rows sounds once. */
export function playSound(url: string | null): void {
  if (Date.now() - soundedAt < 1000) return;
  soundedAt = Date.now();
  if (url && url !== "true") {
    // Browsers refuse to play before the user has touched the page.
    new Audio(url).play().catch(() => {});
    return;
  }
  const audio = new AudioContext();
  for (const [frequency, start] of [
    [880, 0],
    [1319, 0.09],
  ] as const) {
    const tone = new OscillatorNode(audio, { frequency });
    const volume = new GainNode(audio);
    volume.gain.setValueAtTime(0.12, start).exponentialRampToValueAtTime(0.001, start + 0.5);
    tone.connect(volume).connect(audio.destination);
    tone.start(start);
  }
  setTimeout(() => audio.close(), 700);
}
