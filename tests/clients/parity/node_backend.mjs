// A backend in HTTP/1.1 and in cleartext HTTP/2. It describes each request, unless the last segment names
// something else to do.

import { createHash } from "node:crypto";
import http from "node:http";
import http2 from "node:http2";
import { deflateSync, gzipSync } from "node:zlib";

async function answer(request, response) {
  const trick = request.url.split("?")[0].split("/").pop();
  if (trick === "too-large") return response.writeHead(413, { "content-length": 0 }).end();

  const body = Buffer.concat(await request.toArray());
  const headers = Object.fromEntries(Object.entries(request.headers).filter(([name]) => !name.startsWith(":")));
  headers.host ??= request.authority;
  const digest = createHash("sha256").update(body).digest("hex").slice(0, 8);
  const { method, url: target, trailers, httpVersion: version } = request;
  const text = JSON.stringify({ method, target, version, headers, trailers, body: `${body.length} bytes, ${digest}` });

  const [status, ...reason] = (headers["x-status"] ?? "200 OK").split(" ");
  response.statusCode = Number(status);
  if (request.httpVersionMajor === 1) response.statusMessage = reason.join(" ");
  response.setHeader("content-type", "application/json");
  for (const [name, value] of Object.entries(headers)) {
    if (name.startsWith("x-answer-")) response.setHeader(name.slice(9), value.replaceAll("SELF", headers.host));
  }
  const encode = { gzip: gzipSync, deflate: deflateSync, compress: (plain) => plain }[trick];
  if (encode) response.setHeader("transfer-encoding", `${trick}, chunked`);
  if (trick === "hints") response.writeEarlyHints({ link: "</style.css>; rel=preload" });
  if (trick === "trailers") {
    response.setHeader("trailer", "x-checksum, set-cookie");
    response.addTrailers({ "x-checksum": "7", "set-cookie": "late=1; Path=/" });
  }
  response.write(encode ? encode(text) : text);
  response.end();
}

const [http1Port, http2Port] = process.argv.slice(2);
http.createServer(answer).listen(http1Port, "127.0.0.1");
http2.createServer(answer).listen(http2Port, "127.0.0.1");
