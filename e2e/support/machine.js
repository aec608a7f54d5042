// A throwaway copy of this machine to install packages on, with its own files, processes and loopback.

import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { BINARY } from "./postern.js";
import { eventually, ROOT, scratchDir, start } from "./processes.js";

const NAMESPACES = ["--mount", "--net", "--pid", "--ipc", "--uts", "--cgroup"];
const env = { PATH: "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin", container: "postern-e2e" };

export const OWNER = "you@example.com";
export const INSTALL_DEB = "dpkg -i /tmp/postern_*.deb";

/** Why there can be no such machine here, or false. */
export const noMachine =
  (process.getuid() !== 0 && "installing into a throwaway root needs root") ||
  (spawnSync("unshare", [...NAMESPACES, "--fork", "true"]).status !== 0 && "this machine allows no new namespaces");

let packages;
function buildPackages() {
  const out = scratchDir();
  execFileSync(join(ROOT, "packaging/build"), ["--binary", BINARY, "--out", out]);
  return out;
}

/** The packages are in its /tmp. It runs `init` as process 1, under `wrapper`, and ends with the test `t`. */
export async function startMachine(t, { init = ["sleep", "infinity"], wrapper = [] } = {}) {
  packages ??= buildPackages();
  const unshare = ["unshare", ...NAMESPACES, "--fork", "--kill-child"];
  const first = [join(ROOT, "e2e/support/machine-init"), scratchDir(), ROOT, packages, ...init];
  const holder = await start("setpriv", ["--pdeathsig=KILL", ...wrapper, ...unshare, ...first], { env });
  t.after(() => holder.stop("SIGKILL"));
  await eventually("the machine", () => {
    assert.match(holder.log(), /^(machine ready\n|$)/);
    return holder.log();
  });
  const pid = readFileSync(`/proc/${holder.pid}/task/${holder.pid}/children`, "utf8").trim();
  const enter = (script) => ["--target", pid, ...NAMESPACES, "bash", "--norc", "-euo", "pipefail", "-c", script];

  const attempt = (script) => spawnSync("nsenter", enter(script), { env, encoding: "utf8" });
  /** Runs a script as the machine's root, and gives its output. It must succeed. */
  function sh(script) {
    const { status, stdout, stderr } = attempt(script);
    assert.equal(status, 0, `${script}\n${stdout}${stderr}`);
    return stdout.trim();
  }

  function setUp(url) {
    sh(`postern init --dir /etc/postern --data-dir /var/lib/postern --public-url ${url} --owner ${OWNER}`);
  }

  /** Trusts the certificate of `issueCertificate`, if there is one. */
  const curl = (args) => `CURL_CA_BUNDLE=/tmp/fullchain.pem curl -sS --fail-with-body ${args}`;
  const whoIs = (url, token) => JSON.parse(sh(curl(`${url}/api/v1/me -H 'authorization: Bearer ${token}'`))).email;

  /** The console's handshake, with the code from the mail. Gives the token. */
  async function handshake(url, email = OWNER) {
    const post = (step, body) =>
      JSON.parse(sh(curl(`${url}/.well-known/better/console/session/${step} --json '${JSON.stringify(body)}'`)));
    const { sessionId } = post("init", { email });
    const mail = await eventually("mail", () => attempt(`grep -h ${sessionId} /var/lib/postern/outbox/*.eml`).stdout);
    const answer = Object.fromEntries(new URL(mail.match(/^http\S+/m)[0]).searchParams);
    post("verify", answer);
    const { sessionToken } = post("claim", answer);
    assert.equal(whoIs(url, sessionToken), email);
    return sessionToken;
  }

  /** A new certificate for localhost, put in place as docs/install.md does it. */
  function issueCertificate() {
    sh(`cd /tmp
      openssl req -x509 -newkey ed25519 -nodes -subj /CN=localhost -keyout privkey.pem -out fullchain.pem
      install -m 640 -g postern -t /etc/postern/tls fullchain.pem privkey.pem`);
  }

  function useTls() {
    issueCertificate();
    sh(
      `sed -i 's/^listen = .*/listen = "0.0.0.0:443"/; s/^# \\(\\[server\\]\\|tls_\\)/\\1/' /etc/postern/postern.toml`,
    );
  }

  const background = (script) => start("nsenter", enter(script), { env });
  return { sh, attempt, background, setUp, curl, whoIs, handshake, issueCertificate, useTls };
}
