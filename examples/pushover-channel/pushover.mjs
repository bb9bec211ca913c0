// Run with: PUSHOVER_TOKEN=… PGBELL_CHANNELS_MODULE=./pushover.mjs pgbell serve
// A route's address is the recipient's Pushover user key.

const shorten = (text, limit) => [...text].slice(0, limit).join("");

/** @returns {import("pgbell").Channel} */
export default function pushover({ PUSHOVER_TOKEN: token, PUSHOVER_API_URL: apiUrl } = process.env) {
  if (!token) throw new Error("Set PUSHOVER_TOKEN to your Pushover application's token.");
  return {
    name: "pushover",
    secrets: [token],
    async send({ address, subject, text, url }, { http }) {
      // Commas would add recipients.
      if (!/^\w+$/.test(address)) return { status: "failed", error: "The address is not one Pushover user key." };
      const { status, json } = await http({
        url: `${apiUrl ?? "https://api.pushover.net"}/1/messages.json`,
        trusted: true,
        json: {
          token,
          user: address,
          title: shorten(subject, 250),
          message: shorten(text || subject, 1024),
          url: url?.length <= 512 ? url : undefined,
        },
      });
      if (json.status === 1) return { status: "sent", providerId: json.request };
      const error = `Pushover answered ${status}: ${json.errors ?? "no reason"}`;
      if (json.user === "invalid") return { status: "dead", error };
      // Pushover asks that no 4xx be repeated. Its 429 means that the month's quota is spent.
      return status >= 400 && status < 500
        ? { status: "failed", error }
        : { status: "retry", error, retryAfterMs: 5000 };
    },
  };
}
