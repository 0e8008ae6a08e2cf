// Serves Swagger UI at another origin than Keyward's, and authorizes in it. Prints whether that worked.

import { createServer } from "node:http";

import { chromium } from "playwright-core";

const [origin, issuer, key, secret] = process.argv.slice(2);

const flows = { clientCredentials: { tokenUrl: `${issuer}/token`, scopes: {} } };
const spec = { openapi: "3.0.3", info: { title: "Elsewhere", version: "1" }, paths: {} };
spec.components = { securitySchemes: { token: { type: "oauth2", flows } } };
const html = `<!doctype html><meta charset="utf-8"><div id="ui"></div><script src="/bundle.js"></script>
  <script>SwaggerUIBundle({ dom_id: "#ui", spec: ${JSON.stringify(spec)} })</script>`;
const bundle = await (await fetch(`${issuer}/docs/swagger-ui-bundle.js`)).text();
const server = createServer((request, response) => response.end(request.url === "/bundle.js" ? bundle : html));
server.listen(new URL(origin).port, "127.0.0.1");

const browser = await chromium.launch({ executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium" });
try {
  const page = await browser.newPage();
  await page.goto(origin);
  await page.locator(".auth-wrapper").getByRole("button", { name: "Authorize" }).click();
  const form = page.locator(".auth-container");
  await form.getByLabel("client_id").fill(key);
  await form.getByLabel("client_secret").fill(secret);
  await form.getByText("Authorize", { exact: true }).click();
  await form.getByText(/Logout|Failed to fetch/).first().waitFor();
  console.log((await form.getByText("Logout").count()) > 0 ? "authorized" : "failed");
} finally {
  await browser.close();
  server.close();
}
