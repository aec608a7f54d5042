// An app with no sign-in of its own.

import { once } from "node:events";
import { createServer } from "node:http";

/** It greets whoever Postern names, and ends with the test `t`. Gives its address. */
export async function startGreeter(t, greeting = "Hello") {
  const app = createServer((request, response) => response.end(`${greeting}, ${request.headers["remote-email"]}`));
  await once(app.listen(0, "127.0.0.1"), "listening");
  t.after(() => app.close().closeAllConnections());
  return `http://127.0.0.1:${app.address().port}`;
}
