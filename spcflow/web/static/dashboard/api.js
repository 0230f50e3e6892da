// The JSON API, and the token that it may need.

const KEY = "spcflow-token";

/** An answer in which the daemon says no. Any other failure means that it was not reached. */
export class Refusal extends Error {
  constructor(status, message) {
    super(message[0].toUpperCase() + message.slice(1));
    this.status = status;
  }
}

export function keepToken(token, forGood) {
  (forGood ? sessionStorage : localStorage).removeItem(KEY);
  (forGood ? localStorage : sessionStorage).setItem(KEY, token);
}

const keptToken = () => sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY);

// A header takes bytes, one to a character.
const asBytes = (text) => String.fromCharCode(...new TextEncoder().encode(text));

async function ask(path, { token = keptToken(), ...options } = {}) {
  const headers = {
    "Content-Type": "application/json",
    ...(token && { Authorization: `Bearer ${asBytes(token)}` }),
  };
  const response = await fetch(`api/${path}`, { ...options, headers, signal: AbortSignal.timeout(60_000) });
  if (!response.ok) throw new Refusal(response.status, (await response.json()).error);
  return response;
}

/** A query string without the parameters that are empty. */
export const queryOf = (parameters) =>
  new URLSearchParams(Object.entries(parameters).filter(([, value]) => value != null && value !== ""));

export const get = async (path, parameters = {}) => (await ask(`${path}?${queryOf(parameters)}`)).json();

/** Whether this browser, or that token, may `read` and `write`; and the run's own `token`, if none is set. */
export const session = async (token) => (await ask("session", { token })).json();

export async function post(path, body) {
  const token = (await session()).token ?? undefined;
  return (await ask(path, { method: "POST", body: JSON.stringify(body), token })).json();
}

export async function download(path, parameters) {
  const href = URL.createObjectURL(await (await ask(`${path}?${queryOf(parameters)}`)).blob());
  Object.assign(document.createElement("a"), { href, download: path }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
