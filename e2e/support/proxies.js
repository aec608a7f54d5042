// Real proxies in front of an app, each set up with the snippet that Postern ships.

import { once } from "node:events";
import { chmodSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { WebSocketServer } from "ws";
import { eventually, fromPyPI, ROOT, scratchDir, start } from "./processes.js";

const shipped = (file) => join(ROOT, "packaging", file);

/** Answers with the URL and headers that reached it, over HTTP and WebSocket. */
export async function startApp() {
  const seen = ({ url, headers }) => JSON.stringify({ url, headers });
  const server = createServer({ maxHeaderSize: 128 * 1024 }, (request, response) => {
    response.setHeader("content-type", "text/plain");
    response.end(seen(request));
  });
  new WebSocketServer({ server }).on("connection", (socket, request) => socket.send(seen(request)));
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  return server.address().port;
}

export function startNginx({ postern, appPort, port }) {
  const dir = scratchDir();
  chmodSync(dir, 0o755);
  const temp = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${dir}/${kind};`);
  writeFileSync(
    join(dir, "nginx.conf"),
    `daemon off; pid ${dir}/pid; events {}
    http {
      access_log off; ${temp.join(" ")}
      large_client_header_buffers 4 64k;
      upstream postern { server 127.0.0.1:${postern.port}; keepalive 16; }
      server {
        listen 127.0.0.1:${port};
        include ${shipped("nginx/postern-server.conf")};
        location / {
          include ${shipped("nginx/postern-location.conf")};
          proxy_pass http://127.0.0.1:${appPort};
          proxy_http_version 1.1;
          proxy_set_header Upgrade $http_upgrade;
          proxy_set_header Connection $http_connection;
        }
      }
    }`,
  );
  const env = { PATH: `${process.env.PATH}:/usr/sbin` };
  return start("nginx", ["-e", "stderr", "-c", join(dir, "nginx.conf")], { port, env });
}

export function startCaddy({ postern, appPort, port }) {
  const dir = scratchDir();
  const lines = [
    ...[
      "{",
      "admin off",
      "auto_https off",
      "persist_config off",
      "grace_period 1s",
      "servers {",
      "max_header_size 64KB",
      "}",
      "}",
    ],
    `import ${shipped("caddy/postern.caddy")}`,
    ...[`http://:${port} {`, "bind 127.0.0.1", "import postern"],
    ...[`reverse_proxy 127.0.0.1:${appPort}`, "}"],
  ];
  writeFileSync(join(dir, "Caddyfile"), lines.join("\n"));
  return start(fromPyPI("caddy"), ["run"], {
    port,
    cwd: dir,
    env: { HOME: dir, POSTERN_ADDRESS: `127.0.0.1:${postern.port}` },
  });
}

export async function startTraefik({ postern, appPort, port }) {
  const dir = join(scratchDir(), "dynamic");
  mkdirSync(dir);
  symlinkSync(shipped("traefik/postern.yml"), join(dir, "postern.yml"));
  const routers = { app: { rule: "PathPrefix(`/`)", service: "app", middlewares: ["postern"] } };
  const services = { app: { loadBalancer: { servers: [{ url: `http://127.0.0.1:${appPort}` }] } } };
  writeFileSync(join(dir, "app.yml"), JSON.stringify({ http: { routers, services } }));
  const args = [
    "--global.checkNewVersion=false",
    "--global.sendAnonymousUsage=false",
    `--entryPoints.web.address=127.0.0.1:${port}`,
    "--entryPoints.web.transport.lifeCycle.graceTimeOut=1s",
    `--providers.file.directory=${dir}`,
  ];
  const env = { POSTERN_ADDRESS: `127.0.0.1:${postern.port}` };
  const traefik = await start(fromPyPI("traefik"), args, { port, env });
  await eventually("Traefik's routes", async () => (await fetch(`http://127.0.0.1:${port}/`)).status !== 404);
  return traefik;
}
