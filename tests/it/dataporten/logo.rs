use std::io::Cursor;

use image::{ImageFormat, Rgb, RgbImage};
use reqwest::Method;
use serde_json::json;

use crate::manage::world::{self, User};
use crate::support::{Answer, TestApp};

const LOGO: &str = "/apigkadm/apigks/foo/logo";

/// Red on the left, and blue on the right.
pub fn picture(width: u32, height: u32, format: ImageFormat) -> Vec<u8> {
    let mut file = Cursor::new(Vec::new());
    RgbImage::from_fn(width, height, |x, _| Rgb(if x < width / 2 { [255, 0, 0] } else { [0, 0, 255] }))
        .write_to(&mut file, format)
        .unwrap();
    file.into_inner()
}

async fn start() -> (TestApp, User) {
    let app = world::start().await;
    let dev = app.sign_in("dev").await;
    dev.gatekeeper("foo", json!({})).await;
    (app, dev)
}

async fn upload(user: &User, path: &str, file: &[u8]) -> Answer {
    Answer::to(user.request_at(Method::POST, path).header("content-type", "image/png").body(file.to_vec()))
        .await
}

async fn upload_form(user: &User, field: &str, file: &[u8]) -> Answer {
    let head =
        format!("--b\r\nContent-Disposition: form-data; name=\"{field}\"; filename=\"new_logo.png\"\r\n\r\n");
    let body = [head.as_bytes(), file, b"\r\n--b--\r\n"].concat();
    Answer::to(
        user.request_at(Method::POST, LOGO)
            .header("content-type", "multipart/form-data; boundary=b")
            .body(body),
    )
    .await
}

async fn stored(app: &TestApp) -> RgbImage {
    let response = app.request(Method::GET, LOGO).send().await.unwrap();
    assert_eq!(response.headers()["content-type"], "image/png");
    image::load_from_memory_with_format(&response.bytes().await.unwrap(), ImageFormat::Png)
        .unwrap()
        .into_rgb8()
}

#[tokio::test]
async fn any_of_four_formats_is_stored_as_a_small_upright_png() {
    let (app, dev) = start().await;
    assert_eq!(stored(&app).await.dimensions(), (256, 256));
    for (format, height) in
        [(ImageFormat::Png, 10), (ImageFormat::Jpeg, 20), (ImageFormat::Gif, 30), (ImageFormat::WebP, 40)]
    {
        upload(&dev, LOGO, &picture(40, height, format)).await.with_status(200);
        assert_eq!(stored(&app).await.dimensions(), (40, height));
    }
    upload_form(&dev, "logo", &picture(600, 300, ImageFormat::Png)).await.with_status(200);
    assert_eq!(stored(&app).await.dimensions(), (256, 128));

    // As a phone saves it: Exif says to turn it a quarter clockwise.
    let jpeg = picture(40, 20, ImageFormat::Jpeg);
    let exif = b"\xff\xe1\0\x22Exif\0\0MM\0\x2a\0\0\0\x08\0\x01\x01\x12\0\x03\0\0\0\x01\0\x06\0\0\0\0\0\0";
    upload(&dev, LOGO, &[&jpeg[..2], exif, &jpeg[2..]].concat()).await.with_status(200);
    let upright = stored(&app).await;
    assert!(upright.dimensions() == (20, 40));
    assert!(upright[(10, 2)][0] > 200);
    assert!(upright[(10, 37)][2] > 200);
}

#[tokio::test]
async fn whatever_is_no_picture_or_too_large_is_refused() {
    let (app, dev) = start().await;
    let png = picture(40, 40, ImageFormat::Png);
    let mut huge = picture(2, 2, ImageFormat::Gif);
    huge[6..10].copy_from_slice(&[0x89, 0x13, 0x88, 0x13]);
    for (file, status, cause) in [
        (&b"<svg xmlns=\"http://www.w3.org/2000/svg\"/>"[..], 400, "PNG, JPEG, GIF or WebP"),
        (b"", 400, "PNG, JPEG, GIF or WebP"),
        (&png[..png.len() / 2], 400, "damaged"),
        (&huge, 400, "25 megapixels"),
        (&vec![0; 5_000_001], 413, "5000000"),
    ] {
        upload(&dev, LOGO, file).await.assert_says(status, cause);
        upload_form(&dev, "logo", file).await.assert_says(status, cause);
    }
    upload_form(&dev, "other", &png).await.assert_says(400, "field named logo");
    upload(&app.sign_in("guest").await, LOGO, &png).await.assert_says(403, "managers");
    upload(&dev, "/apigkadm/apigks/unknown/logo", &png).await.assert_says(404, "no such");
    app.get("/apigkadm/apigks/unknown/logo").await.assert_says(404, "no such");
    assert_eq!(app.home.count("api_logo").await, 0);
}

#[tokio::test]
async fn a_logo_is_fetched_again_only_when_it_has_changed_even_within_the_second() {
    let (app, dev) = start().await;
    app.advance_millis(300);
    let fetch = async |since: &str| {
        let response =
            app.request(Method::GET, LOGO).header("if-modified-since", since).send().await.unwrap();
        (response.status().as_u16(), response.headers()["last-modified"].to_str().unwrap().to_owned())
    };
    let (status, first) = fetch("not a date").await;
    assert_eq!(
        (status, fetch(&first).await.0, fetch("Mon, 26 Jan 2015 12:43:31 GMT").await.0),
        (200, 304, 200)
    );
    upload(&dev, LOGO, &picture(8, 8, ImageFormat::Png)).await.with_status(200);
    let (status, second) = fetch(&first).await;
    assert_eq!((status, fetch(&second).await.0), (200, 304));
    dev.patch(&format!("/apis/{}", LOGO.split('/').nth(3).unwrap()), serde_json::json!({"name": "Other"}))
        .await
        .data();
    upload(&dev, LOGO, &picture(9, 9, ImageFormat::Png)).await.with_status(200);
    assert_eq!(fetch(&second).await.0, 200);
}
