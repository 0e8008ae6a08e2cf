// Takes a token through its life with openid-client and jose, from the issuer URL alone.
// Prints each token's algorithm.

import assert from "node:assert/strict";

import { createRemoteJWKSet, jwtVerify } from "jose";
import * as client from "openid-client";

const [issuer, key, secret] = process.argv.slice(2);

for (const [algorithm, authentication] of [
  ["oidc", client.ClientSecretBasic(secret)],
  ["oauth2", client.ClientSecretPost(secret)],
]) {
  const options = { algorithm, execute: [client.allowInsecureRequests] };
  const config = await client.discovery(new URL(issuer), key, undefined, authentication, options);
  const { access_token: token, scope } = await client.clientCredentialsGrant(config, { scope: "write" });
  assert.equal(scope, "write");

  const keys = createRemoteJWKSet(new URL(config.serverMetadata().jwks_uri));
  const { payload, protectedHeader } = await jwtVerify(token, keys, {
    issuer,
    audience: "timetable",
    typ: "at+jwt",
    requiredClaims: ["sub", "client_id", "scope", "iat", "exp", "jti"],
  });
  assert.equal(payload.client_id, key);

  const hello = (resource) =>
    client.fetchProtectedResource(config, token, new URL(`${issuer}/hello/2.0/${resource}/Kalle`), "GET");
  assert.deepEqual(await (await hello("open")).json(), { message: "Hello, Kalle!" });
  await assert.rejects(hello("admin"), (error) => error.cause[0].parameters.error === "insufficient_scope");

  assert.equal((await client.tokenIntrospection(config, token)).active, true);
  await client.tokenRevocation(config, token);
  assert.deepEqual(await client.tokenIntrospection(config, token), { active: false });
  console.log(protectedHeader.alg);
}
