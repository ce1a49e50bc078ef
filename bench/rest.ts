/** Calls a server's REST API, and resolves to the answer's JSON. Throws if the server refuses. */
export async function mustRest(server, method: string, path: string, body?: object) {
  const { status, json } = await server.rest(method, path, body);
  if (status >= 300) throw new Error(`${method} ${path} failed: ${json.error}`);
  return json;
}
