//! Threads for work that would hold up other requests: RSA signatures, password hashes and uploaded files.

use std::num::NonZero;

use tokio::runtime::{Builder, Runtime};
use tokio_util::task::AbortOnDropHandle;

use crate::service::Unavailable;

/// A runtime of which only the blocking pool is used. Its threads start when needed, and end when idle.
pub struct BlockingPool(Option<Runtime>);

impl BlockingPool {
    pub fn new(name: &str, threads: usize) -> Self {
        let mut builder = Builder::new_current_thread();
        builder.thread_name(name).max_blocking_threads(threads).on_thread_start(lower_thread_priority);
        Self(builder.build().ok())
    }

    /// If the future is dropped before `work` has started, `work` never runs.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Unavailable> {
        let task = self.0.as_ref().ok_or(Unavailable::Busy)?.spawn_blocking(|| {
            // Yield first, so that requests on the same core wait for one job, not for a whole time slice.
            std::thread::yield_now();
            work()
        });
        AbortOnDropHandle::new(task).await.map_err(|_| Unavailable::Busy)
    }
}

impl Drop for BlockingPool {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

/// Lowers the thread's priority, to a quarter of a core that it shares with a request thread. Only Linux has
/// a niceness per thread.
fn lower_thread_priority() {
    #[cfg(target_os = "linux")]
    let _ = rustix::process::nice(5);
}

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, NonZero::get)
}
