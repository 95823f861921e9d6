// The session lives in this origin's storage, which no other port can read.

export const session = () => localStorage.getItem("session");

export async function signOut() {
  await call("/logout", { method: "POST", body: { secret: session() } });
  sessionStorage.clear();
  forget();
}

function forget() {
  localStorage.removeItem("session");
  location.reload();
}

class Refused extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

async function request(path, { method = "GET", body, signal, headers } = {}) {
  let response;
  try {
    response = await fetch(path, { method, signal, headers, body: body instanceof Blob ? body : body && JSON.stringify(body) });
  } catch (error) {
    throw signal?.aborted ? error : new Refused(0, "Springdrift cannot be reached. Is it still running?");
  }
  if (response.ok) return response;
  const { detail } = await response.json().catch(() => ({}));
  throw new Refused(response.status, detail ?? `Springdrift answered ${response.status}. Its log says why.`);
}

export async function signIn(secret) {
  const response = await request("/login", { method: "POST", body: { secret } });
  localStorage.setItem("session", (await response.json()).session);
}

export async function call(path, options) {
  try {
    return await request(path, { ...options, headers: { Authorization: `Bearer ${session()}` } });
  } catch (error) {
    if (error.status === 401) forget();
    throw error;
  }
}
