import { EventEmitter, once } from "node:events";
import { connect, isIP, type Socket } from "node:net";
import { checkServerIdentity, connect as connectTls, type PeerCertificate, TLSSocket } from "node:tls";
import { type Host, socketPath } from "../config/connection/hosts.ts";
import type { Connection } from "../config/connection/read.ts";
import { codeOf } from "../shared/errors.ts";

const TLS_REQUEST = Buffer.from([0, 0, 0, 8, 4, 210, 22, 47]);
const CANCEL_REQUEST_CODE = 80_877_102;
const READ_ONLY_REPORT = "default_transaction_read_only\0on\0";
const READY_FOR_QUERY = "Z\0\0\0\x05";

const failure = (code: string, message: string): Error => Object.assign(new Error(message), { code });

const isCancelRequest = (data: Buffer): boolean => data.length >= 16 && data.readInt32BE(4) === CANCEL_REQUEST_CODE;

/** pg_hba.conf has no line for this kind of connection, or a pooler insists on TLS. */
const isTurnedAway = (answer: Buffer): boolean => /^E.*\0C(28000|08P01)\0/s.test(answer.toString("latin1"));

/** Like libpq, and unlike Node, it accepts an IP address as the common name of a certificate that lists none. */
function checkName(name: string, certificate: PeerCertificate): Error | undefined {
  const isCommonName =
    isIP(name) && certificate.subject?.CN === name && !certificate.subjectaltname?.includes("IP Address");
  return isCommonName ? undefined : checkServerIdentity(name, certificate);
}

/**
 * The driver's socket to one host. It negotiates TLS as libpq does, which the driver cannot: under `prefer` and
 * `allow`, a server that turns down the first kind of connection is tried with the other.
 */
export class ServerSocket extends EventEmitter {
  readonly #host: Host;
  readonly #connection: Connection;
  readonly #tries: boolean[];
  readonly #destroyed = new AbortController();
  /** The socket of the current try, with or without TLS. */
  #socket: Socket | undefined;
  #isOpen = false;
  /** The startup packet or the cancel request. It is kept until a server has taken it, since each try sends it. */
  #greeting: Buffer | undefined;
  /** The server's words at login, under `read-write`. The driver can ask for a primary or a writable server, not for both. */
  #login: string | undefined;
  #keepAliveMs = 0;
  /** Why TLS was given up. If the server then insists on TLS, this is the fault to report. */
  #handshakeError: unknown;

  constructor(host: Host, connection: Connection) {
    super();
    this.#host = host;
    this.#connection = connection;
    this.#tries = socketPath(host) ? [false] : [...connection.tls.tries];
    this.#login = connection.needsWrites ? "" : undefined;
    this.#tryNext();
  }

  write(data: Uint8Array): boolean {
    this.#greeting ??= Buffer.from(data);
    return !this.#isOpen || (this.#socket?.write(data) ?? false);
  }

  /** PgBouncer 1.18 exits when the socket of a cancel request is half-closed, so that is left to the server. */
  end(data?: Uint8Array): void {
    if (data) this.write(data);
    if (this.#greeting && isCancelRequest(this.#greeting)) return;
    if (this.#isOpen) this.#socket?.end();
    else this.destroy();
  }

  destroy(error?: unknown): void {
    if (this.#destroyed.signal.aborted) return;
    this.#destroyed.abort();
    this.#socket?.destroy();
    const shown =
      error && this.#connection.mayExposePassword ? failure(codeOf(error) ?? "", codeOf(error) ?? "") : error;
    process.nextTick(() => (shown ? this.emit("error", shown) : this.emit("close")));
  }

  pause(): void {
    this.#socket?.pause();
  }

  resume(): void {
    this.#socket?.resume();
  }

  setKeepAlive(_enable: boolean, delayMs: number): void {
    this.#keepAliveMs = delayMs;
  }

  /** For channel binding. */
  getPeerCertificate(): PeerCertificate | undefined {
    return this.#socket instanceof TLSSocket ? this.#socket.getPeerCertificate() : undefined;
  }

  /** `refusal` is the server's answer to the previous try. The driver gets it if this try cannot even connect. */
  #tryNext(refusal?: Buffer): void {
    this.#isOpen = false;
    this.#socket?.destroy();
    this.#open(this.#tries.shift() ?? false).then(
      (socket) => this.#use(socket, refusal),
      (error: unknown) => {
        if (refusal && !this.#destroyed.signal.aborted) this.emit("data", refusal);
        else this.destroy(error);
      },
    );
  }

  async #open(encrypt: boolean): Promise<Socket> {
    const { name, port, address } = this.#host;
    const { signal } = this.#destroyed;
    signal.throwIfAborted();
    const path = socketPath(this.#host);
    const socket = this.#track(connect(path ? { path } : { host: address ?? name, port, noDelay: true }));
    await once(socket, "connect", { signal });
    if (this.#keepAliveMs > 0) socket.setKeepAlive(true, this.#keepAliveMs);
    if (!encrypt) return socket;
    const mayGoPlain = this.#tries[0] === false;
    if (!this.#connection.tls.direct && !(await this.#offersTls(socket))) {
      if (!mayGoPlain) throw failure("SSL_NOT_SUPPORTED", "the server does not offer TLS");
      this.#tries.length = 0;
      return socket;
    }
    return this.#shakeHands(socket).catch((error: unknown) => {
      if (!mayGoPlain) throw error;
      socket.destroy();
      this.#handshakeError = error;
      this.#tries.length = 0;
      return this.#open(false);
    });
  }

  async #offersTls(socket: Socket): Promise<boolean> {
    socket.write(TLS_REQUEST);
    const answer = await new Promise<Buffer | undefined>((resolve) => {
      socket.once("data", resolve).once("close", () => resolve(undefined));
    });
    // Bytes after the one of the answer came unencrypted, and cannot be trusted.
    if (answer?.length === 1 && /[SN]/.test(answer.toString())) return answer.toString() === "S";
    throw failure("CONNECTION_CLOSED", "the server closed the connection, or does not speak Postgres's protocol");
  }

  async #shakeHands(socket: Socket): Promise<Socket> {
    const { name } = this.#host;
    const { context, verify } = this.#connection.tls.loadCertificates();
    const secure = connectTls({
      socket,
      secureContext: context,
      servername: this.#connection.tls.sendsName && !isIP(name) ? name : "",
      ALPNProtocols: ["postgresql"],
      rejectUnauthorized: verify !== "nothing",
      checkServerIdentity: (_, certificate) => (verify === "name" ? checkName(name, certificate) : undefined),
    });
    await once(this.#track(secure), "secureConnect", { signal: this.#destroyed.signal });
    return secure;
  }

  /** An error may still come from a socket that was given up, and must not end the process. */
  #track(socket: Socket): Socket {
    this.#socket = socket;
    return socket.on("error", () => undefined);
  }

  #use(socket: Socket, refusal: Buffer | undefined): void {
    if (this.#destroyed.signal.aborted) return;
    if (socket.destroyed) {
      this.destroy();
      return;
    }
    const isCurrent = (): boolean => socket === this.#socket;
    socket.on("error", (error) => isCurrent() && this.destroy(error));
    socket.on("close", () => isCurrent() && this.destroy());
    socket.on("drain", () => this.emit("drain"));
    socket.once("data", (answer: Buffer) => {
      const turnedAway = isTurnedAway(answer);
      if (turnedAway && this.#tries.length > 0) return this.#tryNext(answer);
      if (turnedAway && this.#handshakeError) return this.destroy(this.#handshakeError);
      socket.on("data", (data: Buffer) => this.#receive(data));
      // Of two refusals, that of the encrypted try tells more: the other only says that TLS is needed.
      this.#receive(turnedAway && refusal && !(socket instanceof TLSSocket) ? refusal : answer);
    });
    this.#isOpen = true;
    if (this.#greeting) socket.write(this.#greeting);
  }

  #receive(data: Buffer): void {
    if (this.#login !== undefined) {
      this.#login += data.toString("latin1");
      if (this.#login.includes(READ_ONLY_REPORT)) {
        this.destroy(failure("CONNECTION_READ_ONLY", "it is read-only, and target_session_attrs is read-write"));
        return;
      }
      if (this.#login.includes(READY_FOR_QUERY)) this.#login = undefined;
    }
    this.emit("data", data);
  }
}
