// A team's week in a real browser: a contractor, a colleague who asks, and a pass that ends.

import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { test } from "node:test";
import {
  ADA,
  inspect,
  newPage,
  press,
  see,
  signedInPage,
  startSite,
  typeAddressAndCode,
  unfold,
} from "./support/browser.js";
import { eventually, freePort } from "./support/processes.js";

const [BOB, GUS] = ["bob@example.com", "gus@example.org"];
const PHONE = { viewport: { width: 360, height: 640 }, isMobile: true, hasTouch: true };
const follow = (page, name) => page.getByRole("link", { name, exact: true }).first().click();

/** It greets whoever Postern names, and keeps any WebSocket open. */
async function startApp(t) {
  const app = createServer((request, response) => response.end(`Hello, ${request.headers["remote-email"]}`));
  app.on("upgrade", ({ headers }, socket) => {
    const accept = createHash("sha1")
      .update(`${headers["sec-websocket-key"]}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`)
      .digest("base64");
    socket.write(
      `HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Accept: ${accept}\r\n\r\n`,
    );
    socket.on("error", () => {}).unref();
  });
  await once(app.listen(0, "127.0.0.1"), "listening");
  t.after(() => app.close().closeAllConnections());
  return `http://127.0.0.1:${app.address().port}`;
}

for (const [device, options] of [
  ["a desktop", {}],
  ["a phone", PHONE],
]) {
  test(`a team's week, on ${device}`, async (t) => {
    const [port, upstream] = [await freePort(), await startApp(t)];
    const [wiki, sales] = ["wiki", "sales"].map((name) => `http://${name}.test:${port}/`);
    const toml = `admin.groups = true
      apps = [
        { id = "wiki", name = "Wiki", url = "${wiki}", upstream = "${upstream}", role = "member+", passes = "also" },
        { id = "sales", name = "Sales", url = "${sales}", upstream = "${upstream}" },
      ]`;
    const postern = await startSite(t, { port, toml });
    postern.cli("user", "add", BOB);
    // It looks at both sizes, so once is enough.
    const look = (page, name) => (options === PHONE ? undefined : inspect(page, name));
    async function arrive(url, email) {
      const page = await newPage(t, postern, options);
      await page.goto(url);
      await see(page, "to go on to Wiki");
      await typeAddressAndCode(page, postern, email);
      return page;
    }

    const ada = await signedInPage(t, postern, ADA, options);
    await follow(ada, "Apps");
    await follow(ada, "Wiki");
    await ada.getByLabel("E-mail address").fill(GUS);
    await press(ada, "Give pass");
    await see(ada, "Check it, or add them as a guest");
    await ada.getByLabel("add them as a guest").check();
    await ada.getByLabel("For how long").selectOption("A month");
    await press(ada, "Give pass");
    await see(ada, "The pass is given");

    const gus = await arrive((await postern.nextMail("You can now use Wiki")).link, GUS);
    await see(gus, `Hello, ${GUS}`);
    await gus.goto(sales);
    await see(gus, "It is closed to guests");
    await follow(gus, "Go to your account");
    assert.deepEqual(await gus.locator(".tiles strong").allInnerTexts(), ["Wiki"]);
    await unfold(gus, "Token for one app");
    await look(gus, "guest-account");

    const bob = await arrive(wiki, BOB);
    await look(bob, "refused-with-offer");
    await follow(bob, "Ask for access");
    await bob.getByLabel("Why do you need it?").fill("I write the release notes");
    await look(bob, "ask");
    await press(bob, "Send request");
    await see(bob, "You have asked for Wiki");

    await ada.goto((await postern.nextMail(`${BOB} asks for access to Wiki`)).link);
    await see(ada, "I write the release notes");
    await look(ada, "admin-app-request");
    await press(ada, `Approve ${BOB}`);
    await bob.goto((await postern.nextMail("Your request is approved")).link);
    await see(bob, `Hello, ${BOB}`);

    await bob.evaluate(() => {
      const socket = new WebSocket(`ws://${location.host}/live`);
      globalThis.isOver = new Promise((done) => socket.addEventListener("close", () => done(true)));
      return new Promise((open) => socket.addEventListener("open", () => open(true)));
    });
    postern.cli("pass", "add", "wiki", "--user", BOB, "--until", "2s");
    assert.ok(await bob.evaluate(() => globalThis.isOver));
    await bob.reload();
    await see(bob, "You do not have access to Wiki");

    await follow(ada, "Groups");
    await unfold(ada, "Add a group");
    await ada.getByLabel("Name", { exact: true }).fill("writers");
    await press(ada, "Add group");
    await ada.getByLabel("E-mail address").fill(BOB);
    await ada.getByLabel("last day").fill("2099-03-31");
    await press(ada, "Add member");
    await ada.goto("/admin/apps/wiki");
    await unfold(ada, "A pass for a whole group");
    await press(ada, "Give to group");
    await bob.reload();
    await see(bob, `Hello, ${BOB}`);

    for (const [name, path, text] of [
      ["admin-apps", "/admin/apps", GUS],
      ["admin-app", "/admin/apps/wiki", "Let in"],
      ["admin-access", "/admin/access", "Has a pass through the group writers"],
      ["admin-visits", "/admin/visits?app=sales", "Refused"],
      ["admin-groups", "/admin/groups", "1 member"],
      ["admin-group", "/admin/groups/writers", "through 31 March 2099"],
      ["admin-user-apps", "/admin/users/2", "Apps they can enter"],
    ]) {
      // Visits are written every few seconds.
      await eventually(path, async () => (await (await ada.goto(path)).text()).includes(text));
      await look(ada, name);
    }
  });
}
