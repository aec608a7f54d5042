// @ts-check
// The two things that HTML cannot do alone. Their buttons stay hidden where they would not work.

/** @param {HTMLButtonElement} button */
function offerCopy(button) {
  const source = document.getElementById(button.dataset.copy ?? "");
  if (!source || !navigator.clipboard) return;
  button.hidden = false;
  button.ariaLive = "polite";
  button.addEventListener("click", async () => {
    try {
      await navigator.clipboard.writeText(source.textContent ?? "");
      button.textContent = "Copied";
    } catch {
      getSelection()?.selectAllChildren(source);
    }
  });
}

/**
 * Fetches a challenge and has the authenticator answer it.
 * @param {string} optionsUrl
 * @returns {Promise<{ceremony: string, credential: string}>}
 */
async function answerChallenge(optionsUrl) {
  const response = await fetch(optionsUrl, { method: "POST", headers: { "X-Requested-With": "fetch" } });
  const { ceremony, publicKey, error } = await response.json();
  if (!response.ok) throw new Error(`${error}.`);
  const credential = publicKey.user
    ? await navigator.credentials.create({ publicKey: PublicKeyCredential.parseCreationOptionsFromJSON(publicKey) })
    : await navigator.credentials.get({ publicKey: PublicKeyCredential.parseRequestOptionsFromJSON(publicKey) });
  return { ceremony, credential: JSON.stringify(credential) };
}

/** @param {unknown} error */
function explain(error) {
  if (!(error instanceof DOMException)) return error instanceof Error ? error.message : String(error);
  if (error.name === "InvalidStateError") return "This device already has a passkey for you.";
  return "No passkey was used. It was cancelled, or this device has none for this site.";
}

/** @param {HTMLButtonElement} button */
function offerPasskey(button) {
  const form = button.form;
  const problem = form?.querySelector("[data-passkey-problem]");
  if (!form || !(problem instanceof HTMLElement)) return;
  const isOnlyWay = !form.querySelector("button:not([type=button])");
  if (typeof globalThis.PublicKeyCredential?.parseRequestOptionsFromJSON !== "function") {
    problem.textContent = "This browser cannot use passkeys here.";
    problem.hidden = !isOnlyWay;
    return;
  }
  const run = async () => {
    if (isOnlyWay && !form.reportValidity()) return;
    try {
      const answer = await answerChallenge(button.dataset.passkey ?? "");
      form.ceremony.value = answer.ceremony;
      form.credential.value = answer.credential;
      form.submit();
    } catch (error) {
      problem.textContent = explain(error);
      problem.hidden = false;
    }
  };
  button.hidden = false;
  button.addEventListener("click", run);
  if (!isOnlyWay) return;
  // Enter in the name field would otherwise send the form with no passkey in it.
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    run();
  });
}

for (const button of document.querySelectorAll("button")) {
  if (button.dataset.copy) offerCopy(button);
  if (button.dataset.passkey) offerPasskey(button);
}
