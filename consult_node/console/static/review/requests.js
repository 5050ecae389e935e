// Requests to the node. Each rejects with a sentence that can be shown.

export async function get(address, query = []) {
  return checked(fetch(`${address}?${new URLSearchParams(query)}`));
}

export async function post(address, token, body) {
  const isFile = body instanceof Blob;
  const headers = { "Content-Type": isFile ? "application/octet-stream" : "application/json", "X-CSRF-Token": token };
  return (await checked(fetch(address, { method: "POST", headers, body: isFile ? body : JSON.stringify(body) }))).json();
}

export function load(src) {
  return new Promise((onload, onerror) => {
    document.head.append(Object.assign(document.createElement("script"), { src, onload, onerror }));
  });
}

async function checked(request) {
  const answer = await request.catch(() => {
    throw new Error("The node did not answer. Load the page again.");
  });
  if (!answer.ok) throw new Error((await answer.json().catch(() => ({}))).detail || answer.statusText);
  return answer;
}
