// @ts-check
// The console handshake, and one product. The token stays in memory, out of reach of other pages.

const ask = /** @type {HTMLFormElement} */ (document.querySelector("#ask"));
const verify = /** @type {HTMLFormElement} */ (document.querySelector("#verify"));
const trail = /** @type {HTMLElement} */ (document.querySelector("#trail"));
const more = /** @type {HTMLButtonElement} */ (document.querySelector("#more"));
const problem = /** @type {HTMLElement} */ (document.querySelector("#problem"));

let sessionId = "";
let token = "";
let cursor = "";

/**
 * A GET, or with a body a POST.
 * @param {string} path
 * @param {object} [body]
 */
async function call(path, body) {
  const response = await fetch(new URL(`/.well-known/better${path}`, ask.server.value), {
    method: body ? "POST" : "GET",
    headers: token ? { Authorization: `Bearer ${token}` } : { "Content-Type": "application/json" },
    body: body && JSON.stringify(body),
  });
  const answer = await response.json();
  if (answer.code?.endsWith("_REQUIRED") && response.status === 401) throw new Error("Open the link in the mail.");
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

async function signIn() {
  const started = await call("/console/session/init", { email: ask.email.value });
  sessionId = started.sessionId;
  token = started.method === "auto_approve" ? started.sessionToken : await waitForApproval();
  show(trail);
  await loadEntries();
}

/**
 * A typed code and an approved link both end here.
 * @returns {Promise<string>}
 */
async function waitForApproval() {
  show(verify);
  verify.code.focus();
  for (;;) {
    const { status } = await call(`/console/session/poll?session_id=${sessionId}`);
    if (status === "verified") return (await call("/console/session/claim", { session_id: sessionId })).sessionToken;
    if (status === "expired") {
      show(ask);
      throw new Error("The code has expired. Ask for a new one.");
    }
    await new Promise((resume) => setTimeout(resume, 1000));
  }
}

async function loadEntries() {
  const page = await call(`/audit/logs?limit=20&cursor=${cursor}`);
  for (const entry of page.entries) {
    const row = trail.querySelector("tbody")?.insertRow();
    for (const text of [new Date(entry.timestamp).toLocaleString(), entry.label, entry.recordId, entry.actorId]) {
      row?.insertCell().append(text ?? "");
    }
  }
  cursor = page.nextCursor;
  more.hidden = !page.hasNextPage;
}

/** @param {HTMLElement} wanted */
function show(wanted) {
  for (const step of [ask, verify, trail]) step.hidden = step !== wanted;
}

/**
 * @param {() => Promise<unknown>} action
 * @returns {(event: Event) => void}
 */
function reporting(action) {
  return (event) => {
    event.preventDefault();
    problem.textContent = "";
    action().catch((error) => problem.append(error.message));
  };
}

const sendCode = () => call("/console/session/verify", { session_id: sessionId, code: verify.code.value });

ask.addEventListener("submit", reporting(signIn));
verify.addEventListener("submit", reporting(sendCode));
more.addEventListener("click", reporting(loadEntries));
