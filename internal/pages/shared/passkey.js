// Runs the forms marked data-passkey, through the JSON routes.

/**
 * @param {string} url
 * @param {object} body
 * @returns {Promise<any>}
 */
async function post(url, body) {
  const reply = await fetch(url, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  });
  const json = await reply.json();
  if (!reply.ok) throw Object.assign(new Error(json.message), { refusal: json.error });
  return json;
}

/** @param {HTMLFormElement} form */
async function run(form) {
  const route = form.dataset.passkey ?? "";
  const fields = Object.fromEntries(new FormData(form));
  const { publicKey } = await post(route + "/begin", fields);
  const adding = route.endsWith("/register");
  const credential = /** @type {PublicKeyCredential} */ (
    await (adding
      ? navigator.credentials.create({ publicKey: PublicKeyCredential.parseCreationOptionsFromJSON(publicKey) })
      : navigator.credentials.get({ publicKey: PublicKeyCredential.parseRequestOptionsFromJSON(publicKey) }))
  );
  await post(route + "/finish", {
    ...fields,
    ...(adding ? { secondFactor: "secondFactor" in fields } : { cookie: true }),
    credential: JSON.stringify(credential),
  });
  location.assign(form.dataset.next ?? "");
}

/**
 * @param {HTMLFormElement} form
 * @param {Error & {refusal?: string}} error
 */
function fail(form, error) {
  const stale = ["recent_login_required", "session_ended", "unauthenticated"].includes(error.refusal ?? "");
  if (stale && form.dataset.reauth) return location.assign(form.dataset.reauth);
  const message = Object.assign(document.createElement("p"), { className: "message error", role: "alert" });
  message.textContent = error.refusal
    ? error.message
    : error.name === "InvalidStateError"
      ? "This device has a passkey for the account already."
      : "The passkey did not work, or you cancelled. Try again.";
  form.prepend(message);
}

if (typeof globalThis.PublicKeyCredential?.parseRequestOptionsFromJSON === "function") {
  document.querySelectorAll("[data-no-passkey]").forEach((note) => note.remove());
  for (const form of document.forms) {
    if (!form.dataset.passkey) continue;
    form.hidden = false;
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      form.querySelector(".error")?.remove();
      run(form).catch((error) => fail(form, error));
    });
  }
}
