//! A box that hides its content's type from the compiler's `Send` and `Sync` checks.
//!
//! The compiler proves that a handler is `Send` by visiting every type that the handler can reach, about
//! twenty times for each route. With connection pools, caches and TLS in reach, that was half of a build.

use std::ops::Deref;

/// Derefs to `T`, at the cost of one indirect call.
pub struct Erased<T>(Box<dyn Content<T> + Send + Sync>);

trait Content<T> {
    fn get(&self) -> &T;
    fn take(self: Box<Self>) -> T;
}

impl<T> Content<T> for T {
    fn get(&self) -> &T {
        self
    }

    fn take(self: Box<Self>) -> T {
        *self
    }
}

impl<T: Send + Sync + 'static> Erased<T> {
    pub fn new(content: T) -> Self {
        Self(Box::new(content))
    }

    pub fn into_inner(self) -> T {
        Content::<T>::take(self.0)
    }
}

impl<T> Deref for Erased<T> {
    type Target = T;

    fn deref(&self) -> &T {
        Content::<T>::get(&*self.0)
    }
}
