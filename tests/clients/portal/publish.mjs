// A publisher imports an API and approves a subscriber, who calls it in the console until blocked.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";

import { atBrowser } from "./browser.mjs";

const [issuer] = process.argv.slice(2);

const calls = [];
const backend = createServer((request, answer) => {
  calls.push(request.url);
  answer.setHeader("content-type", "application/json").end('{"bikes": 7}');
}).listen(0, "127.0.0.1");
await once(backend.unref(), "listening");
const elsewhere = `http://127.0.0.1:${backend.address().port}`;

// Every server in it leads past the gateway, and no call may follow one.
const file = `
openapi: 3.0
info: { title: City bikes, version: "1.2", description: Free bikes at each dock. }
servers: [{ url: "${elsewhere}/root" }]
paths:
  /docks/{id}:
    servers: [{ url: "${elsewhere}/path" }]
    get:
      summary: One dock
      description: "Its **free bikes**. ![map](${elsewhere}/picture.png) <script>alert(1)</script>"
      servers: [{ url: "${elsewhere}/operation" }]
      security: [{ oauth: [bikes_read] }]
      parameters: [{ name: id, in: path, required: true, schema: { type: integer } }]
      responses: { "200": { description: The dock., content: { application/json: { schema: { $ref: "#/components/schemas/Dock" } } } } }
  /reports:
    post:
      requestBody: { content: { application/json: { schema: { $ref: "#/components/schemas/Dock" } } } }
      responses: { "204": { description: Noted. } }
components:
  schemas: { Dock: { type: object, properties: { bikes: { type: integer } } } }
  securitySchemes:
    oauth: { type: oauth2, flows: { clientCredentials: { tokenUrl: "${elsewhere}/token", scopes: { bikes_read: Read docks } } } }
`;

await atBrowser(issuer, async (arrive) => {
  const [publisher, developer] = [await arrive(), await arrive()];
  await publisher.signIn("root", "root-password");
  await publisher.follow("Publishing");
  await publisher.follow("Import an OpenAPI file");
  await publisher.fill({ Id: "bikes" });
  await publisher.field("File").setInputFiles({ name: "bikes.yaml", mimeType: "application/yaml", buffer: Buffer.from(file) });
  await publisher.press("Import");
  assert.equal(await publisher.field("Endpoint").inputValue(), `${elsewhere}/root`);
  await publisher.inspect("addresses");
  await publisher.follow("Skip");
await publisher.inspect("imported");
  await publisher.field("Each new subscription needs my approval").check();
  await publisher.press("Save");
  await publisher.follow("Add an endpoint");
  assert.equal(await publisher.field("Secret").isVisible(), false);
  await publisher.fill({ "Production endpoints": elsewhere });
  await publisher.press("Save");
  await publisher.follow("Profiles");
  await publisher.follow("New profile");
  await publisher.fill({ Name: "Free", "Calls a minute": "10" });
  await publisher.press("Save the profile");
  await publisher.press("Publish");

  await developer.signIn("dev", "dev-password");
  await developer.follow("City bikes");
  await developer.field("Application").selectOption({ label: "DefaultApplication" });
  await developer.press("Subscribe");
  await developer.sees("The subscription is pending.");

  await publisher.follow("Publishing");
  await publisher.follow("Requests");
  await publisher.press("Approve", publisher.page.getByRole("row", { name: /City bikes/ }));
  assert.equal(await publisher.page.getByRole("row", { name: /City bikes/ }).count(), 0);

  await developer.page.reload();
  await developer.follow("Try it");
  await developer.press("Generate a test token");
  const [status, body] = await developer.execute("/docks/{id}", { id: "12" });
  assert.deepEqual([status, JSON.parse(body), calls], [200, { bikes: 7 }, ["/docks/12"]]);
  await developer.page.locator('[data-path="/reports"]').click();
  await developer.page.locator(".console textarea").waitFor();
  await developer.inspect("console-file");

  await publisher.open("publishing/apis/bikes/subscribers");
  assert.match(await publisher.page.getByRole("row", { name: /DefaultApplication/ }).innerText(), /Active\s+Free\s+1\s/);
  await publisher.press("Block");
  await publisher.sees("Calls from DefaultApplication to City bikes are refused");
  await publisher.press("Block");
  developer.refusals.push(403);
  assert.equal((await developer.execute("/docks/{id}"))[0], 403);
  assert.equal(calls.length, 1);
});
