// Authorizes in Swagger UI and calls Hello, as a person would. Prints the greeting.

import assert from "node:assert/strict";

import { chromium } from "playwright-core";

const [issuer, key, secret] = process.argv.slice(2);

const browser = await chromium.launch({ executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium" });
try {
  const page = await browser.newPage();
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => message.type() === "error" && faults.push(message.text()));
  await page.goto(`${issuer}/docs`);

  await page.locator(".auth-wrapper").getByRole("button", { name: "Authorize" }).click();
  const form = page.locator(".auth-container", { hasText: "clientCredentials" });
  await form.getByLabel("client_id").fill(key);
  await form.getByLabel("client_secret").fill(secret);
  await form.getByText("select all").click();
  await form.getByText("Authorize", { exact: true }).click();
  await form.getByText("Logout").waitFor();
  await form.getByText("Close").click();

  const operation = page.locator("#operations-Hello-hello_admin");
  await operation.locator(".opblock-summary-control").click();
  await operation.getByRole("button", { name: "Try it out" }).click();
  await operation.getByRole("button", { name: "Execute" }).click();
  const answer = await operation.locator(".live-responses-table .highlight-code pre").innerText();

  assert.deepEqual(faults, []);
  console.log(JSON.parse(answer).message);
} finally {
  await browser.close();
}
