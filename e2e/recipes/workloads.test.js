// Each recipe of docs/workloads.md, with the real npm and Verdaccio, and a mock of the platform.

import assert from "node:assert/strict";
import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { test } from "node:test";
import { eventually, ROOT } from "../support/processes.js";
import { mockGitHub, mockGitLab, mockKubernetes } from "./mock-platforms.js";
import { blocksOf, follow, INSTALLED, takeContacts } from "./recipe.js";

const yaml = createRequire(join(INSTALLED, "package.json"))("js-yaml");
const MANUAL = readFileSync(join(ROOT, "docs/workloads.md"), "utf8");
const SERVICE = "deploy@service.invalid";

const block = (section, language) => blocksOf(section, MANUAL).find((one) => one.language === language)?.text;

/** `strangers` are changes to the job's claims, each with what the log must say of it. */
function testPlatform(platform, mock, strangers) {
  test(`a mock of ${platform} publishes as the service, and other jobs do not`, async (t) => {
    takeContacts();
    const recipe = await follow(t, "Verdaccio");
    const { postern, sh, url } = recipe;
    const verdaccio = await recipe.serve(recipe.command("verdaccio --config"), "verdaccio --version");
    const prepare = await mock(t, recipe, block(platform, "sh"));
    const config = join(postern.dir, "postern.toml");
    await sh(block("Add the service", "sh"));
    appendFileSync(config, block(platform, "toml"));
    await sh("sudo postern reload");

    let attempts = 0;
    async function publish(changes = {}) {
      attempts += 1;
      return sh(`mkdir -p library; cd library
        echo '{"name": "@acme/answer", "version": "1.0.${attempts}"}' >package.json
        ${await prepare(yaml.load(block(platform, "yaml")), changes)}`);
    }
    const versions = () => {
      const stored = readFileSync(join(recipe.dir, "storage/@acme/answer/package.json"), "utf8");
      return Object.keys(JSON.parse(stored).versions);
    };

    assert.match(await publish(), /^\+ @acme\/answer@1\.0\.1$/m);
    assert.equal(await sh(`npm whoami --registry ${url}/`), SERVICE);
    await eventually("Verdaccio to log it", () => verdaccio.log().includes("PUT /@acme"));
    assert.equal(verdaccio.log().match(/user: ([^(\s]+)\(.*req: 'PUT \/@acme/)[1], SERVICE);

    await sh("sudo postern app add wiki --url https://wiki.example.com --upstream http://127.0.0.1:1 --passes only");
    const now = Math.floor(Date.now() / 1000);
    for (const [changes, why] of [
      ...strangers,
      [{ aud: "https://wiki.example.com" }, "names another place"],
      [{ aud: "https://elsewhere.example.com" }, "neither an app's url nor public_url"],
      [{ iat: now - 305, nbf: now - 305, exp: now - 5 }, "expired"],
    ]) {
      const before = postern.log().length;
      await assert.rejects(publish(changes), /code E401/, why);
      assert.ok(postern.log().slice(before).replaceAll("\\", "").includes(why), postern.log().slice(before));
    }

    const original = readFileSync(config, "utf8");
    writeFileSync(config, original.replace('["read", "write"]', '["read"]'));
    await sh("sudo postern reload");
    await assert.rejects(publish(), /code E403/);
    assert.equal(await sh(`npm view --prefer-online --registry ${url}/ @acme/answer version`), "1.0.1");

    writeFileSync(config, original);
    await sh("sudo postern reload; sudo postern app set verdaccio --unset passes");
    await assert.rejects(publish(), /code E403/);
    assert.deepEqual(versions(), ["1.0.1"]);
    assert.deepEqual(takeContacts(), []);
  });
}

testPlatform("GitHub Actions", mockGitHub, [
  [{ ref: "refs/heads/draft" }, MANUAL.match(/such as `(workload 1.*?)`/)[1]],
  [{ repository_id: "654321" }, 'its repository_id is "654321"'],
  [{ event_name: "pull_request_target" }, 'its event_name is "pull_request_target"'],
]);

testPlatform("GitLab CI", mockGitLab, [
  [{ ref: "draft" }, 'its ref is "draft"'],
  [{ project_id: "21" }, 'its project_id is "21"'],
  [{ ref_protected: "false" }, 'its ref_protected is "false"'],
  [{ ref_type: "tag" }, 'its ref_type is "tag"'],
]);

testPlatform("Kubernetes", mockKubernetes, [
  [{ sub: "system:serviceaccount:builds:default" }, 'its sub is "system:serviceaccount:builds:default"'],
  [{ sub: "system:serviceaccount:other:publisher" }, 'its sub is "system:serviceaccount:other:publisher"'],
]);
