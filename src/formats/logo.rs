//! Turning an uploaded picture into a logo.

use std::io::Cursor;

use image::{DynamicImage, ImageDecoder, ImageError, ImageFormat, ImageReader, Limits, Rgba, RgbaImage};

use crate::domain::values::{Invalid, ensure};

pub const MAX_BYTES: usize = 5_000_000;
const MAX_PIXELS: u64 = 25_000_000;
const SIDE: u32 = 256;

/// Returns an upright PNG of at most 256 by 256 pixels, with none of the file's metadata.
pub fn to_png(file: &[u8]) -> Result<Vec<u8>, Invalid> {
    use ImageFormat::{Gif, Jpeg, Png, WebP};
    ensure(file.len() <= MAX_BYTES, "must be at most 5 MB")?;
    let format = image::guess_format(file).ok().filter(|format| matches!(format, Png | Jpeg | Gif | WebP));
    let mut reader = ImageReader::with_format(
        Cursor::new(file),
        format.ok_or(Invalid::new("must be a PNG, JPEG, GIF or WebP picture"))?,
    );
    let mut limits = Limits::default();
    // 8 bytes a pixel is four 16-bit channels. This also limits a frame larger than the declared image size.
    limits.max_alloc = Some(MAX_PIXELS * 8);
    reader.limits(limits);

    const TOO_LARGE: &str = "must have at most 25 megapixels";
    let unreadable = |error| {
        Invalid::new(if matches!(error, ImageError::Limits(_)) {
            TOO_LARGE
        } else {
            "is damaged or cut short"
        })
    };
    let mut decoder = reader.into_decoder().map_err(unreadable)?;
    let (width, height) = decoder.dimensions();
    ensure(u64::from(width) * u64::from(height) <= MAX_PIXELS, TOO_LARGE)?;
    let orientation = decoder.orientation().ok();
    let mut picture = DynamicImage::from_decoder(decoder).map_err(unreadable)?;
    if width.max(height) > SIDE {
        picture = picture.thumbnail(SIDE, SIDE);
    }
    orientation.into_iter().for_each(|orientation| picture.apply_orientation(orientation));
    encode(&picture.into_rgba8()).map_err(unreadable)
}

/// A grey keyhole.
pub fn default_png() -> Vec<u8> {
    let shade = |x: u32, y: u32| {
        let across = (f64::from(x) - 127.5).abs();
        let down = f64::from(y);
        // The pixel's distance inside the keyhole's circle (`bow`) or slot, used to smooth the edges.
        let bow = 38.0 - across.hypot(down - 100.0);
        let slot = (down / 5.0 - 10.0 - across).min(down - 100.0).min(194.0 - down);
        let grey = (228.0 - 104.0 * bow.max(slot).clamp(0.0, 1.0)) as u8;
        Rgba([grey, grey + 4, grey + 12, 255])
    };
    encode(&RgbaImage::from_fn(SIDE, SIDE, shade)).unwrap_or_default()
}

fn encode(picture: &RgbaImage) -> Result<Vec<u8>, ImageError> {
    let mut png = Cursor::new(Vec::new());
    picture.write_to(&mut png, ImageFormat::Png).map(|()| png.into_inner())
}
