// What the people and programs of a site hold, and the proof that each still works.

import assert from "node:assert/strict";
import { createHash, randomUUID } from "node:crypto";
import { createLocalJWKSet, decodeProtectedHeader, jwtVerify } from "jose";
import { totp } from "../support/browser.js";
import { OWNER } from "../support/machine.js";
import { eventually } from "../support/processes.js";
import { newPasskey } from "./passkey.js";
import { APP, AUTH, CLIENT } from "./sites.js";

export const ADA = "ada@example.com";

const quote = (text) => `'${text.replaceAll("'", `'\\''`)}'`;
export const bearer = (token) => ({ authorization: `Bearer ${token}` });
const currentStep = () => Math.floor(Date.now() / 30_000);

/** Speaks to one node of the site, through curl on its machine, which checks the certificate. */
export function clientOf(site, { port = 443, outbox = "/var/lib/postern/outbox" } = {}) {
  function send(url, headers = {}, body = undefined) {
    const args = ["--connect-to", `::127.0.0.1:${port}`, "--cacert", "/tmp/fullchain.pem", new URL(url, AUTH).href];
    args.push(...Object.entries(headers).flatMap(([name, value]) => ["-H", `${name}: ${value}`]));
    if (body instanceof URLSearchParams) args.push("--data-raw", String(body));
    else if (body) args.push("--json", JSON.stringify(body));
    const [head, text = ""] = site.sh(`curl -sSi ${args.map(quote).join(" ")}`).split("\r\n\r\n");
    const all = (name) => [...head.matchAll(new RegExp(`^${name}: (.*)`, "gim"))].map((found) => found[1]);
    const cookies = all("set-cookie").map((line) => line.split(";")[0]);
    const cookie = cookies.filter((pair) => !pair.endsWith("=")).join("; ");
    return { status: Number(head.split(" ")[1]), header: (name) => all(name)[0], cookie, text };
  }

  function ok(url, headers, body) {
    const answer = send(url, headers, body);
    assert.ok(answer.status < 400, `${url}: ${answer.status} ${answer.text}`);
    return answer;
  }
  const json = (url, headers, body) => JSON.parse(ok(url, headers, body).text);

  async function mailedCode(path, email) {
    const { sessionId } = json(path, {}, { email });
    const mail = await eventually("mail", () => site.attempt(`grep -h ${sessionId} ${outbox}/*.eml`).stdout);
    return Object.fromEntries(new URL(mail.match(/^http\S+/m)[0]).searchParams);
  }

  async function signIn(email, totp) {
    return send("/api/auth/sign-in/verify", {}, { ...(await mailedCode("/api/auth/sign-in/email", email)), totp });
  }

  /** Follows the hand-over as a browser does, and gives the cookie that the app's host ends up with. */
  function enterApp(cookie) {
    const jar = { [AUTH]: cookie, [APP]: site.version === "0.1.0" ? cookie : "" };
    for (let url = new URL(APP), hops = 0; hops < 10; hops++) {
      const answer = ok(url, { accept: "text/html", cookie: jar[url.origin] });
      if (answer.cookie) jar[url.origin] = answer.cookie;
      if (answer.status === 200) return jar[APP];
      url = new URL(answer.header("location"), url);
    }
    throw new Error("a loop of redirects");
  }

  const asClient = () => ({ authorization: `Basic ${btoa(`${CLIENT.id}:${site.clientSecret}`)}` });
  const exchange = (fields) => json("/oauth/token", asClient(), new URLSearchParams(fields));
  const whoIs = (headers) => json("/api/v1/me", headers).email;
  const certificates = () =>
    [AUTH, APP].map((url) => {
      const connect = `openssl s_client -connect 127.0.0.1:${port} -servername ${new URL(url).host} </dev/null`;
      return site.sh(`${connect} | openssl x509 -noout -fingerprint`);
    });

  return { send, ok, json, mailedCode, signIn, enterApp, exchange, whoIs, certificates };
}

const fromPage = (cookie) => ({ cookie, origin: AUTH, "x-requested-with": "fetch" });

function grant({ ok, exchange }, cookie, scope) {
  const verifier = randomUUID() + randomUUID();
  const query = new URLSearchParams({
    response_type: "code",
    client_id: CLIENT.id,
    redirect_uri: CLIENT.redirectUri,
    scope,
    code_challenge: createHash("sha256").update(verifier).digest("base64url"),
    code_challenge_method: "S256",
  });
  const code = new URL(ok(`/oauth/authorize?${query}`, { cookie }).header("location")).searchParams.get("code");
  return exchange({
    grant_type: "authorization_code",
    code,
    redirect_uri: CLIENT.redirectUri,
    code_verifier: verifier,
  });
}

/** The owner gets an authenticator app, and Ada a passkey. */
export async function handOut(site) {
  const client = clientOf(site);
  const { ok, json } = client;
  site.sh(`postern user add ${ADA} --role member`);
  const [{ cookie }, ada] = [await client.signIn(OWNER), await client.signIn(ADA)];

  const seed = json("/api/v1/totp", fromPage(cookie), {}).secret;
  const { recoveryCodes } = json("/api/v1/totp/confirm", fromPage(cookie), { totp: totp(seed) });
  const passkey = newPasskey(AUTH);
  const made = passkey.create(json("/account/passkeys/options", fromPage(ada.cookie), {}));
  const [, csrf] = ok("/account", { cookie: ada.cookie }).text.match(/name="csrf" value="([^"]+)"/);
  ok("/account/passkeys", fromPage(ada.cookie), new URLSearchParams({ ...made, csrf, name: "Laptop" }));

  const handshake = "/.well-known/better/console/session";
  const code = await client.mailedCode(`${handshake}/init`, OWNER);
  const spentCode = recoveryCodes.pop();
  ok(`${handshake}/verify`, {}, { ...code, totp: spentCode });
  const consoleToken = json(`${handshake}/claim`, {}, code).sessionToken;

  const newToken = (name) => site.sh(`postern token create --user ${ADA} --name ${name} --scope read`);
  const [token, revokedToken] = [newToken("kept"), newToken("revoked")];
  const { id } = JSON.parse(site.sh("postern token list --json")).items.find(({ name }) => name === "revoked");
  site.sh(`postern token revoke ${id}`);

  const identityJwt = () => ok("/api/auth/get-session", { cookie }).header("set-auth-jwt");
  const jwts = [identityJwt()];
  site.sh("postern key rotate");
  const keyOf = (jwt) => decodeProtectedHeader(jwt).kid;
  jwts.push(await eventually("the new key", () => [identityJwt()].find((jwt) => keyOf(jwt) !== keyOf(jwts[0]))));

  const scopes = site.clientSecret ? ["openid email", "openid email offline_access"] : [];
  return {
    ...{ cookie, consoleToken, token, revokedToken, seed, recoveryCodes, spentCode, passkey, jwts },
    usedStep: currentStep(),
    appCookie: client.enterApp(cookie),
    grants: scopes.map((scope) => grant(client, cookie, scope)),
    keys: json("/.well-known/jwks.json"),
    idTokenKeys: site.clientSecret && json("/oauth/jwks"),
    certificates: client.certificates(),
  };
}

/** Uses everything in `held`. Gives what is held afterwards, since some things work only once. */
export async function useAll(t, site, held, node = undefined) {
  const client = clientOf(site, node);
  const { send, ok, json, signIn, whoIs } = client;
  const next = { ...held };
  const verify = async (jwt, keys, audience) =>
    (await jwtVerify(jwt, createLocalJWKSet(keys), { issuer: AUTH, audience })).payload.email;

  await t.test("the cookie and the tokens work, and a revoked token does not", () => {
    const credentials = [{ cookie: held.cookie }, bearer(held.consoleToken), bearer(held.token)];
    assert.deepEqual(credentials.map(whoIs), [OWNER, OWNER, ADA]);
    assert.equal(json("/api/v1/users", bearer(held.consoleToken)).items.length, 2);
    ok("/admin", { cookie: held.cookie });
    assert.equal(send("/api/v1/me", bearer(held.revokedToken)).status, 401);
  });

  await t.test("the authenticator app is asked for, and it and an unspent recovery code sign in", async () => {
    assert.match((await signIn(OWNER)).text, /TOTP_REQUIRED/);
    assert.match((await signIn(OWNER, held.spentCode)).text, /INVALID_TOTP/);
    await eventually("an unused code", () => currentStep() >= held.usedStep);
    const codes = [totp(held.seed, 1), held.recoveryCodes[0]];
    Object.assign(next, { usedStep: currentStep() + 1, recoveryCodes: held.recoveryCodes.slice(1) });
    for (const code of codes) assert.equal(whoIs({ cookie: (await signIn(OWNER, code)).cookie }), OWNER);
  });

  await t.test("the passkey signs in", () => {
    const answer = held.passkey.get(json("/account/login/passkey/options", { origin: AUTH }, {}));
    const { cookie } = ok("/account/login/passkey", { origin: AUTH }, new URLSearchParams(answer));
    assert.equal(whoIs({ cookie }), ADA);
  });

  await t.test("the signing keys are the same, and identity JWTs of both work", async () => {
    assert.deepEqual(json("/.well-known/jwks.json"), held.keys);
    assert.deepEqual(held.jwts.map(bearer).map(whoIs), [OWNER, OWNER]);
    assert.equal(
      await verify(ok("/api/auth/get-session", { cookie: held.cookie }).header("set-auth-jwt"), held.keys, AUTH),
      OWNER,
    );
  });

  await t.test("the app opens to its cookie, a token and a new visit, and not to a stranger", () => {
    for (const cookie of [held.appCookie, client.enterApp(held.cookie)])
      assert.equal(send(APP, { cookie }).text, `Hello, ${OWNER}`);
    assert.equal(send(APP, bearer(held.token)).text, `Hello, ${ADA}`);
    assert.equal(send(APP).status, 401);
  });

  if (site.clientSecret)
    await t.test("the client's access and refresh tokens work", async () => {
      next.grants = [];
      for (const { access_token, refresh_token } of held.grants) {
        assert.equal(json("/oauth/userinfo", bearer(access_token)).email, OWNER);
        const renewed = client.exchange({ grant_type: "refresh_token", refresh_token });
        next.grants.push(renewed);
        assert.equal(await verify(renewed.id_token, held.idTokenKeys, CLIENT.id), OWNER);
      }
    });

  if (site.orders)
    await t.test("the certificates are the same, and none was ordered anew", () => {
      assert.deepEqual([client.certificates(), site.orders()], [held.certificates, 2]);
    });

  return next;
}
