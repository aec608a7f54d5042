// Servers for a throwaway machine, as programs for `node -e`. Each needs `.listen(PORT)` after it.

export const GREETER = `require("http").createServer((asked, answer) => answer.end("Hello, " + asked.headers["remote-email"]))`;

/** Takes any mail, and prints it. */
export const RELAY = `require("net").createServer((client) => {
  client.on("error", () => {}).write("220 hi\\r\\n");
  require("readline").createInterface(client).on("error", () => {}).on("line", (line) => {
    console.log(line);
    const reply = { EHLO: "250-hi\\r\\n250 AUTH PLAIN", AUTH: "235 ok", DATA: "354 go", QUIT: "221 bye" }[line.slice(0, 4)];
    if (reply || /^(MAIL|RCPT|\\.$)/.test(line)) client.write((reply ?? "250 ok") + "\\r\\n");
  });
})`;
