//! Transfer codings other than `chunked` (RFC 9112 §7). They apply to one connection, so none is passed on.

use std::io::{self, Write};
use std::mem::take;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use axum::body::HttpBody;
use axum::http::HeaderMap;
use axum::http::header::TRANSFER_ENCODING;
use bytes::{Buf, Bytes};
use flate2::write::{MultiGzDecoder, ZlibDecoder};
use hyper::body::{Frame, Incoming};

use crate::http::gateway::GatewayError;
use crate::http::shared::items;
use crate::outbound::BodyError;

/// The codings that are left on a body once hyper has removed the last `chunked`, outermost first.
fn codings(headers: &HeaderMap) -> impl Iterator<Item = &[u8]> {
    let mut codings = items(headers, TRANSFER_ENCODING).rev().filter(|coding| !coding.is_empty()).peekable();
    codings.next_if(|coding| coding.eq_ignore_ascii_case(b"chunked"));
    codings.filter(|coding| !coding.eq_ignore_ascii_case(b"identity"))
}

/// RFC 9112 §6.1 has a server answer 501 to a coding that it does not take, as nginx does.
pub fn check_transfer_coding(request: &HeaderMap) -> Result<(), GatewayError> {
    codings(request).next().map_or(Ok(()), |_| Err(GatewayError::unknown_transfer_coding()))
}

#[derive(Clone, Copy)]
pub enum TransferCoding {
    Gzip,
    Deflate,
}

impl TransferCoding {
    pub fn of_response(answer: &hyper::Response<Incoming>) -> Result<Option<Self>, &'static str> {
        let mut codings = codings(answer.headers()).filter(|_| !answer.body().is_end_stream());
        match (codings.next().map(<[u8]>::to_ascii_lowercase).as_deref(), codings.next()) {
            (None, _) => Ok(None),
            (Some(b"gzip" | b"x-gzip"), None) => Ok(Some(Self::Gzip)),
            (Some(b"deflate"), None) => Ok(Some(Self::Deflate)),
            _ => Err("the backend's Transfer-Encoding is not chunked with at most one of gzip and deflate"),
        }
    }
}

enum Decoder {
    Gzip(MultiGzDecoder<Vec<u8>>),
    Deflate(ZlibDecoder<Vec<u8>>),
}

impl Decoder {
    /// Takes only as much of `input` as fills the decoder's buffer, so that memory stays bounded.
    fn decode_some(&mut self, input: &mut Bytes) -> io::Result<Vec<u8>> {
        let writer: &mut dyn Write = match self {
            Self::Gzip(decoder) => decoder,
            Self::Deflate(decoder) => decoder,
        };
        match writer.write(input)? {
            0 => return Err(io::Error::other("data follows the end of the compressed body")),
            taken => input.advance(taken),
        }
        writer.flush()?;
        Ok(self.take_output())
    }

    fn finish(&mut self) -> io::Result<Vec<u8>> {
        match self {
            Self::Gzip(decoder) => decoder.try_finish()?,
            // This decoder reports no missing end, but takes no more input once it has seen the end.
            Self::Deflate(decoder) => match decoder.write(&[0])? {
                0 => decoder.try_finish()?,
                _ => return Err(io::ErrorKind::UnexpectedEof.into()),
            },
        }
        Ok(self.take_output())
    }

    fn take_output(&mut self) -> Vec<u8> {
        match self {
            Self::Gzip(decoder) => take(decoder.get_mut()),
            Self::Deflate(decoder) => take(decoder.get_mut()),
        }
    }
}

struct Decoding {
    decoder: Decoder,
    input: Bytes,
}

/// A response's body without its transfer coding.
pub struct Decoded {
    body: Incoming,
    /// None if there is no coding, or the coded data has ended.
    decoding: Option<Box<Decoding>>,
    /// Held back until the last of the decoded data has gone.
    trailers: Option<Box<Frame<Bytes>>>,
}

impl Decoded {
    pub fn new(body: Incoming, coding: Option<TransferCoding>) -> Self {
        let decoder = coding.map(|coding| match coding {
            TransferCoding::Gzip => Decoder::Gzip(MultiGzDecoder::new(Vec::new())),
            TransferCoding::Deflate => Decoder::Deflate(ZlibDecoder::new(Vec::new())),
        });
        Self {
            body,
            decoding: decoder.map(|decoder| Box::new(Decoding { decoder, input: Bytes::new() })),
            trailers: None,
        }
    }
}

impl HttpBody for Decoded {
    type Data = Bytes;
    type Error = BodyError;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BodyError>>> {
        let this = self.get_mut();
        while let Some(Decoding { decoder, input }) = this.decoding.as_deref_mut() {
            let output = if input.is_empty() {
                match ready!(Pin::new(&mut this.body).poll_frame(cx)).transpose()?.map(Frame::into_data) {
                    Some(Ok(data)) => {
                        *input = data;
                        continue;
                    }
                    end => {
                        let output = decoder.finish()?;
                        this.trailers = end.and_then(Result::err).map(Box::new);
                        this.decoding = None;
                        output
                    }
                }
            } else {
                decoder.decode_some(input)?
            };
            if !output.is_empty() {
                return Poll::Ready(Some(Ok(Frame::data(output.into()))));
            }
        }
        match this.trailers.take() {
            Some(trailers) => Poll::Ready(Some(Ok(*trailers))),
            None => Pin::new(&mut this.body).poll_frame(cx).map_err(Into::into),
        }
    }

    fn is_end_stream(&self) -> bool {
        self.decoding.is_none() && self.trailers.is_none() && self.body.is_end_stream()
    }
}
