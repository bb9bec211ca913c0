import { once } from "node:events";
import { simpleParser } from "mailparser";
import { SMTPServer } from "smtp-server";
import { recorder } from "./server.ts";

const PASSWORD = "smtp p@ssword";

const FAULTS = {
  rateLimit: [451, "4.7.1 Too many messages, slow down"],
  unavailable: [421, "4.3.2 Shutting down"],
  dead: [550, "5.1.1 No such user"],
  refused: [550, "5.7.1 Refused by policy"],
};

/** A real SMTP server that demands a login. `accepted` holds parsed mails, with the envelope's `recipients`. */
export async function startSmtp() {
  const { accepted, record, waitFor } = recorder();
  const planned = { from: [], to: [], data: [] };
  const refusal = ([responseCode, message]) =>
    Object.assign(new Error(), { responseCode, message: message.split("\n") });
  const refusalAt = (step) => (planned[step].length > 0 ? refusal(planned[step].shift()) : undefined);
  const server = new SMTPServer({
    disabledCommands: ["STARTTLS"],
    allowInsecureAuth: true,
    disableReverseLookup: true,
    closeTimeout: 1,
    onAuth: ({ username, password }, _session, done) =>
      password === PASSWORD ? done(null, { user: username }) : done(refusal([535, `5.7.8 Wrong password ${password}`])),
    onMailFrom: (_address, _session, done) => done(refusalAt("from")),
    onRcptTo: (_address, _session, done) => done(refusalAt("to")),
    onData(stream, { envelope }, done) {
      const recipients = envelope.rcptTo.map(({ address }) => address);
      simpleParser(stream).then((mail) => {
        const refused = refusalAt("data");
        if (!refused) record({ ...mail, recipients });
        done(refused, "2.0.0 Ok: queued as 4ABC123");
      }, done);
    },
  });
  // A client that is killed resets its connection.
  server.on("error", () => {});
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    address: "ada@example.com",
    env: {
      PGBELL_SMTP_URL: `smtp://acme:${encodeURIComponent(PASSWORD)}@127.0.0.1:${server.server.address().port}?requireTLS=false`,
      PGBELL_MAIL_FROM: "Acme <hello@acme.example>",
    },
    accepted,
    waitFor,
    /** Refuses the next mail at that step, with a named fault or a reply such as "550 5.1.1 No such user". */
    failNext: (fault, step = "to") => planned[step].push(FAULTS[fault] ?? [Number(fault.slice(0, 3)), fault.slice(4)]),
    close: () => new Promise((resolve) => server.close(resolve)),
  };
}
