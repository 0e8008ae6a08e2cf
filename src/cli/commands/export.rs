//! `keyward export`.

use crate::cli::flags::storage::StorageFlags;
use crate::cli::print;
use crate::service::OpenMode;

pub async fn run(storage: &StorageFlags) -> anyhow::Result<()> {
    let operator = storage.open(OpenMode::Existing).await?;
    let snapshot = operator.snapshot().await;
    operator.close().await;
    let snapshot = snapshot?;
    if let count @ 1.. = snapshot.applications_left_out() {
        tracing::warn!(
            count,
            "left out portals' projects and the applications that have no owner, since a catalog knows one by its owner and name"
        );
    }
    print(snapshot.to_toml()?.trim_end())
}
