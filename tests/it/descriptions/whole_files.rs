use std::io::{Cursor, Write};

use serde_json::json;
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::{Published, file, only_warning};

fn zipped(files: &[(&str, &str)]) -> Vec<u8> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for (path, text) in files {
        zip.start_file(*path, SimpleFileOptions::default()).unwrap();
        zip.write_all(text.as_bytes()).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

const MAIN: (&str, &str) = (
    "shop/openapi.yaml",
    "openapi: 3.1.0
info: {title: Shop, description: {$ref: intro.md}}
paths:
  /orders: {$ref: paths/orders.yaml}
components:
  securitySchemes: {$ref: 'parts.json#/schemes'}
  schemas: {Id: {type: string}}",
);
const ORDERS: (&str, &str) = (
    "shop/paths/orders.yaml",
    "get: {$ref: '#/x-list'}
x-list:
  security: [{o: [read]}]
  servers: [{url: 'https://inner.example'}]
  responses:
    200: {$ref: ../parts.json#/ok}
    404: {$ref: ../absent.yaml}",
);
const PARTS: (&str, &str) = (
    "shop/parts.json",
    r#"{"schemes": {"o": {"type": "oauth2", "flows": {"password": {"tokenUrl": "https://inner.example", "scopes": {"read": ""}}}}},
        "ok": {"description": "An order", "content": {"text/plain": {"schema": {"$ref": "./openapi.yaml#/components/schemas/Id"}}}}}"#,
);

#[tokio::test]
async fn a_description_in_several_files_is_taken_as_a_zip() {
    let api = Published::start().await;
    let zip = zipped(&[
        ("__MACOSX/shop/._openapi.yaml", "\0\u{5}"),
        ("shop/intro.md", "# Shop"),
        ORDERS,
        PARTS,
        MAIN,
    ]);
    let made = api.import("", zip).await.data();
    assert_eq!(made["resources"], json!([{"method": "GET", "path": "/orders", "scope": "read"}]));
    assert_eq!(api.boss.post("/apis/doc/openapi", json!({})).await.data()["resources"], made["resources"]);

    let console = api.app.get("/portal/apis/doc/openapi.json").await;
    let answer = &console.json["paths"]["/orders"]["get"]["responses"]["200"]["$ref"];
    let answer = console.json.pointer(&answer.as_str().unwrap()[1..]).unwrap();
    assert_eq!(answer["content"]["text/plain"]["schema"]["$ref"], "#/components/schemas/Id");
    assert!(!console.text.contains("inner.example"), "{}", console.text);
    assert!(!console.text.contains("absent"), "{}", console.text);
}

#[tokio::test]
async fn a_zip_that_cannot_be_enforced_is_refused_with_its_cause() {
    let api = Published::with(&["--max-file-bytes", "100000"]).await;
    let large = format!("{}\n# {}", ORDERS.1, " ".repeat(100_000));
    let second = ("shop/swagger.yaml", "swagger: '2.0'\npaths: {/b: {get: {}}}");
    let whole = zipped(&[MAIN, ORDERS, PARTS]);
    for (zip, cause) in [
        (zipped(&[MAIN, PARTS]), r#"refers to \"paths/orders.yaml\": the zip has no such"#),
        (zipped(&[MAIN, ORDERS]), "parts.json"),
        (zipped(&[MAIN, (ORDERS.0, "get: ["), PARTS]), "not valid YAML"),
        (zipped(&[MAIN, (ORDERS.0, "$ref: ../../../../etc/openapi.yaml"), PARTS]), "the zip has no such"),
        (zipped(&[MAIN, (ORDERS.0, "$ref: orders.yaml"), PARTS]), "leads nowhere"),
        (zipped(&[MAIN, (ORDERS.0, &large), PARTS]), "more than 100000 bytes, the server's --max-file-bytes"),
        (zipped(&[ORDERS, PARTS]), "no OpenAPI 2 or 3 file"),
        (zipped(&[MAIN, second]), "name the main file with root"),
        (whole[..whole.len() / 2].to_vec(), "the zip cannot be read"),
    ] {
        let answer = api.import("", zip).await;
        assert_eq!(answer.status, 400, "{cause}: {}", answer.text);
        assert!(answer.text.contains(cause), "{cause}: {}", answer.text);
    }
    assert_eq!(
        api.import("root=swagger.yaml", zipped(&[MAIN, second])).await.data()["resources"][0]["path"],
        "/b"
    );

    let too_large = api.import("", " ".repeat(100_001)).await;
    assert_eq!(too_large.status, 413, "{}", too_large.text);
    assert!(too_large.text.contains("--max-file-bytes"), "{}", too_large.text);
}

#[tokio::test]
async fn no_text_refuses_a_file() {
    let api = Published::start().await;
    let mut file = file(json!({"/a": {"get": {"x-samples": {"$ref": "https://other.example/a"}}}}));
    file["info"] = json!({"title": "Two\twords\n", "version": "v".repeat(40), "description": "A\u{7}b\r\nc"});
    file["components"]["securitySchemes"]["o"]["flows"]["clientCredentials"]["scopes"]["read"] =
        "å".repeat(5000).into();
    file["components"]["securitySchemes"]["unused"] = json!({"$ref": "other.yaml"});
    let answer = api.import("", file.to_string()).await;
    assert!(only_warning(&answer).ends_with("shortened: the description of read, the version."));
    let made = answer.data();
    assert_eq!(
        [&made["name"], &made["version"], &made["documentation"]],
        ["Two words", &"v".repeat(32), "Ab\nc"]
    );
}
