//! The standing blocks listed in an API's entry: those whose subscriptions have ended.

use std::collections::BTreeSet;

use super::CatalogRun;
use super::merge::{Merge, NameResolver};
use crate::domain::accounts::{OrganizationSlug, Rank, Username};
use crate::domain::subscriptions::{Block, Party};
use crate::domain::values::ApiId;
use crate::formats::catalog::ApiEntry;
use crate::store::Result;

fn parties_at(api: ApiId, blocks: &[Block]) -> BTreeSet<Party> {
    let at_api = blocks.iter().filter(|block| block.subscription.api == api);
    at_api.flat_map(|block| block.parties.iter().cloned()).collect()
}

impl CatalogRun<'_> {
    /// Returns the parties that should be blocked after this run.
    pub(super) fn merge_blocks(
        &self,
        merge: &mut Merge<'_>,
        entry: &ApiEntry,
        api: ApiId,
        blocks: &[Block],
    ) -> BTreeSet<Party> {
        let (mut accounts, mut organizations): (BTreeSet<_>, _) =
            parties_at(api, blocks).into_iter().partition(|party| matches!(party, Party::Account(_)));
        let account = |name: &Username| self.accounts.get(name).map(|found| Party::Account(found.id));
        merge.set(
            "blocked_accounts",
            entry.blocked_accounts.as_deref(),
            &mut accounts,
            NameResolver("account", account),
        );
        let organization =
            |slug: &OrganizationSlug| self.organizations.get(slug).map(|found| Party::Organization(found.id));
        merge.set(
            "blocked_organizations",
            entry.blocked_organizations.as_deref(),
            &mut organizations,
            NameResolver("organization", organization),
        );
        accounts.append(&mut organizations);
        accounts
    }

    pub(super) async fn save_blocks(
        &mut self,
        api: ApiId,
        wanted: &BTreeSet<Party>,
        blocks: &[Block],
    ) -> Result<()> {
        for party in wanted.difference(&parties_at(api, blocks)) {
            self.tx.block_party(api, party).await?;
        }
        for block in blocks.iter().filter(|block| block.subscription.api == api) {
            let released = Vec::from_iter(block.parties.iter().filter(|party| !wanted.contains(party)));
            if !released.is_empty() && released.len() == block.parties.len() {
                let mut subscription = block.subscription.clone();
                // Cannot fail: the catalog acts with the highest rank.
                let _ = subscription.lift_withdrawals(Rank::Admin);
                self.tx.save_subscription(&mut subscription).await?;
            }
            for party in released {
                self.tx.release_party(block.subscription.id, party).await?;
            }
        }
        Ok(())
    }
}
