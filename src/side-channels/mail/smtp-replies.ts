// SMTP's codes do not say whose fault a refusal is, so its words are read too.
import type { Outcome } from "../../messages/channel.ts";
import { dig, textOf } from "../../messages/json.ts";
import { messageOf } from "../../shared/errors.ts";
import { doubtfulFault, neverConnected } from "../outages.ts";
import { accountFault } from "../outcomes.ts";
import type { Mail } from "./provider.ts";

const anyOf = (...patterns: RegExp[]): RegExp => new RegExp(patterns.map(({ source }) => source).join("|"), "i");

/** At any other step, the server has not seen the mail yet. */
const STEPS_OF_A_MAIL = ["MAIL FROM", "RCPT TO", "DATA"];
const BEFORE_ANY_MAIL = ["EDNS", "CONNECT_TIMEOUT", "GREETING_TIMEOUT", "EAUTH", "ENOAUTH"];
const NEEDS_TLS =
  "A login needs TLS. Use the server's TLS port, or on a trusted network add ?requireTLS=false to PGBELL_SMTP_URL.";
const RECIPIENT_RATE = anyOf(
  /receiving mail (at a rate|too quickly|too fast)|^4.*(rate|too many).*\b(to|for|per) (this |the )?(recipient|mailbox)/,
  /^\d{3}[ -]5\.2\.(12[12]\b|1 .*\b(rate|too many|temporar|try again later))/,
);
/** These may go on to name the sender or a limit, or to quote another server, and still hold for this mail alone. */
const ABOUT_THIS_MAIL = anyOf(
  /^552.*\bsize\b|^\d{3}[ -]5\.3\.4\b/,
  /^\d{3}[ -][\d. ]*<?>?:? ?recipient address rejected/,
  /^4.*gr[ae]y.?list|resolver\.rst\.|(recipient|user) (has blocked|does not accept)/,
);
const ACCOUNT_RATE = anyOf(
  /^421|^\d{3}[ -]5\.4\.5\b/,
  /(daily|hourly|monthly|sending|submission|relay)[\w ]{0,20}(quota|limit|rate)/,
  /^4.*(too many (messages|e?mails|connections)|too much mail|rate.?limit|throttl|slow down)/,
  /credits exceeded|(max(imum)?|too many) (e?mails|messages) per (second|minute|hour|day)|too many requests/,
  /unusual sending activity|(outbound|outgoing)[\w ]{0,20}(quota|limit)|concurrent connections/,
  /^\d{3}[ -][\d. ]*(user |account |sender )?rate.?limit|submission\.exception:(outboundspam|quotaexceeded)/,
);
const OF_THE_ACCOUNT = anyOf(
  /^53[0458]|(client host|helo command)\b.{0,80}(rejected|blocked)|banned sending ip/,
  /auth(entication)? (is )?required|(turn on|requires?) (smtp )?auth|not authenticated|must authenticate/,
  /\b(your|smtp|sending) account (is |was |has been )?(suspended|disabled|blocked|locked|not (yet )?activated)/,
  /can only send test/,
  /sending (is |has been )?(paused|suspended|disabled)|not authorized to perform|^\d{3}[ -]5\.7\.70[58]\b/,
);
/** Postfix holds back its refusal of a sender until RCPT TO, and others until the mail's end. */
const OF_THE_SENDER = anyOf(
  /^\d{3}[ -][45]\.(1\.[78]|7\.(2[67]|60))\b/,
  /sender( (address|domain|mailbox|user|verify|verification))? (is |was |does )?(rejected|refused|denied|failed|not )/,
  /sender( (address|domain|mailbox|user))? (is )?(unknown|invalid|unavailable|disabled|mismatch)|to send as\b/,
  /(unknown|invalid|unverified|verified|bad) (sender|mail from)|domain of sender|from address|domain (is )?not verified/,
  /sender's (address|domain|mailbox)|send ?as ?denied/,
);
const NOT_PERMITTED = /not (verified|authori[sz]ed|allowed|owned|permitted)|unverified/i;
/** A missing login, or a relay that serves only some domains. */
const NO_RELAYING =
  /relay(ing)?( access)? (is )?(denied|disallowed|not (permitted|allowed))|unable to relay|rcpthosts/i;
const TOO_LARGE = /^552|^\d{3}[ -]5\.3\.4\b/;
/** A 550 alone may be about spam or relaying. These say that the mailbox does not exist. */
const NO_SUCH_MAILBOX = anyOf(
  // Only where a code stands, since an IP address may hold the same digits.
  /(\b5\d\d[ -]+|#|: )5\.(1\.(1|2|3|6|10)|2\.1)(?!\.?\d)/,
  /(no such|unknown) (user|mailbox|recipient)|(user|mailbox|recipient) (unknown|not found|does not exist)/,
);

/** Servers wrap a long reply anywhere, and repeat its codes on each line. */
const NEXT_LINE = / ?\r?\n\d{3}[ -](\d\.\d+\.\d+ )?\s*/g;

/** The reply on one line, without the recipients' addresses, which their owners chose and which may hold any of these words. */
function wordsOf(refusal: unknown, { to, cc, bcc }: Mail): string {
  const addresses = new Set([to, ...cc, ...bcc].map(({ address }) => address.toLowerCase()));
  addresses.add(textOf(dig(refusal, "recipient")).toLowerCase());
  return textOf(dig(refusal, "response"))
    .toLowerCase()
    .replace(NEXT_LINE, " ")
    .replace(/[^\s<>()[\]@,;:"]{1,64}@[^\s<>()[\]@,;:"]{0,254}[^\s<>()[\]@,;:".]/g, (found) =>
      addresses.has(found) ? "" : found,
    );
}

/** `refusal` is nodemailer's error for the whole mail, or for its recipient. */
export function outcomeOfRefusal(refusal: unknown, mail: Mail): Outcome {
  const error = `SMTP: ${messageOf(refusal)}`;
  const [code, step] = [Number(dig(refusal, "responseCode")), textOf(dig(refusal, "command"))];
  const kind = textOf(dig(refusal, "timeoutType") ?? dig(refusal, "code"));
  if (kind === "ETLS") return accountFault(`${error}. ${NEEDS_TLS}`, "settings");
  if (BEFORE_ANY_MAIL.includes(kind) || neverConnected(refusal)) return accountFault(error, "settings");
  if (!(code >= 400)) return step === "CONN" ? doubtfulFault(error) : { status: "retry", error };
  if (!STEPS_OF_A_MAIL.includes(step)) return accountFault(error, "settings");

  const words = wordsOf(refusal, mail);
  if (RECIPIENT_RATE.test(words)) return { status: "retry", error, pause: "address" };
  if (!ABOUT_THIS_MAIL.test(words)) {
    const namesSender =
      words.includes(mail.from.address.toLowerCase()) && (step !== "DATA" || NOT_PERMITTED.test(words));
    if (OF_THE_SENDER.test(words)) return accountFault(error, mail.sender);
    if (ACCOUNT_RATE.test(words) || OF_THE_ACCOUNT.test(words)) return accountFault(error, "settings");
    if (NO_RELAYING.test(words)) return doubtfulFault(error);
    if (namesSender || (step === "MAIL FROM" && !TOO_LARGE.test(words))) return accountFault(error, mail.sender);
  }
  if (code < 500) return { status: "retry", error };
  return { status: step === "RCPT TO" && NO_SUCH_MAILBOX.test(words) ? "dead" : "failed", error };
}
