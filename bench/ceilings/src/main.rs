//! What a core can do with none of Keyward's work: answer a bare axum route, or sign with a parsed key.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, RSA_PKCS1_SHA256};
use axum::Router;
use axum::routing::get;
use axum::serve::ListenerExt;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// About a token's header and claims.
const MESSAGE: [u8; 400] = [b'x'; 400];

fn main() -> Result<()> {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let random = SystemRandom::new();
    match Vec::from_iter(arguments.iter().map(String::as_str))[..] {
        ["axum", port] => tokio::runtime::Runtime::new()?.block_on(serve(port.parse()?)),
        ["RS256", seconds] => {
            let key = rsa::KeyPair::generate(rsa::KeySize::Rsa2048)?;
            let mut signature = [0; 256];
            print_rate(seconds, || Ok(key.sign(&RSA_PKCS1_SHA256, &random, &MESSAGE, &mut signature)?))
        }
        ["ES256", seconds] => {
            let key = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING)?;
            print_rate(seconds, || Ok(key.sign(&random, &MESSAGE).map(drop)?))
        }
        _ => bail!("usage: ceilings axum PORT | RS256 SECONDS | ES256 SECONDS"),
    }
}

async fn serve(port: u16) -> Result<()> {
    let listener = tokio::net::TcpListener::bind(("127.0.0.1", port)).await?;
    let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
    Ok(axum::serve(listener, Router::new().route("/", get(async || "{}"))).await?)
}

fn print_rate(seconds: &str, mut sign: impl FnMut() -> Result<()>) -> Result<()> {
    sign()?;
    let length = Duration::from_secs(seconds.parse()?);
    let began = Instant::now();
    let mut count = 0u32;
    while began.elapsed() < length {
        sign()?;
        count += 1;
    }
    println!("{}", f64::from(count) / began.elapsed().as_secs_f64());
    Ok(())
}
