const TYPING_MS = 3000;
const $ = (id) => document.getElementById(id);
const item = (text) => Object.assign(document.createElement("li"), { textContent: text });
const addLine = (text) => $("messages").appendChild(item(text)).scrollIntoView({ block: "nearest" });

const session = await fetch(`/session${location.search}`).catch(() => undefined);
if (!session?.ok) $("status").textContent = "The example's server does not answer. Start it, and reload.";
const { nodeUrl, token } = await session.json();

// A signed link names a channel, and its fields go along when that is authorized.
const { channel = "presence-lobby", name: _name, ...link } = Object.fromEntries(new URLSearchParams(location.search));

/** The guest token is kept, so that all tabs and later visits are the same guest. */
async function credentials() {
  if (token) return { headers: { Authorization: `Bearer ${token}` }, params: link };
  const response = await fetch(`${nodeUrl}/broadcasting/guest`, {
    method: "POST",
    body: JSON.stringify({ guest_token: localStorage.guestToken }),
  }).catch(() => undefined);
  if (response?.ok) localStorage.guestToken = (await response.json()).guest_token;
  return { params: { ...link, guest_token: localStorage.guestToken } };
}

const { hostname, port } = new URL(nodeUrl);
const pusher = new Pusher("chat", {
  wsHost: hostname,
  wsPort: port,
  forceTLS: false,
  cluster: "",
  enabledTransports: ["ws"], // Or pusher-js would fall back to Pusher's own servers.
  channelAuthorization: { endpoint: `${nodeUrl}/broadcasting/auth`, ...(await credentials()) },
});
const room = pusher.subscribe(channel);
$("room").textContent = channel.replace(/^(presence|private)-/, "");

/** From a member's id to the timer that ends their "typing". */
const typists = new Map();

// Only a presence channel has members. In a private one, nobody knows who else is there, or who wrote.
const nameOf = (id) => room.members?.get(id)?.info.name ?? "Someone";

function drawMembers() {
  $("members").replaceChildren();
  if (!room.members)
    return $("members").append(item(typists.size > 0 ? "Someone is typing…" : "Members are not shown."));
  room.members.each(({ id, info }) => {
    const note = id === room.members.myID ? " (you)" : typists.has(id) ? " is typing…" : "";
    $("members").append(item(info.name + note));
  });
}

function setTyping(id, isTyping) {
  clearTimeout(typists.get(id));
  if (isTyping) typists.set(id, setTimeout(setTyping, TYPING_MS, id, false));
  else typists.delete(id);
  drawMembers();
}

function setStatus(text) {
  $("status").textContent = text;
  $("text").disabled = text !== "";
}

pusher.connection.bind("state_change", () => setStatus("Connecting… Was pgbell started as the README says?"));
room.bind("pusher:subscription_error", ({ status }) => setStatus(`Refused (${status}). Follow the README's steps.`));
room.bind("pusher:subscription_succeeded", () => {
  setStatus("");
  drawMembers();
});
room.bind("pusher:member_added", drawMembers);
room.bind("pusher:member_removed", drawMembers);
room.bind("announcement", ({ text }) => addLine(text));

// Client events go to everyone else in the room. In a presence channel pgbell adds `user_id`, so nobody can write under another's name.
room.bind("client-typing", (_data, { user_id }) => setTyping(user_id, true));
room.bind("client-message", ({ text }, { user_id }) => {
  setTyping(user_id, false);
  addLine(`${nameOf(user_id)}: ${text}`);
});

let typedAt = 0;
$("text").addEventListener("input", () => {
  if (Date.now() - typedAt < TYPING_MS / 3) return;
  typedAt = Date.now();
  room.trigger("client-typing", {});
});

$("compose").addEventListener("submit", (event) => {
  event.preventDefault();
  room.trigger("client-message", { text: $("text").value });
  addLine(`${room.members?.me.info.name ?? "You"}: ${$("text").value}`);
  $("compose").reset();
});
