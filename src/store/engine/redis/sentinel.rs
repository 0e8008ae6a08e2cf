//! Asking Sentinels which server is the primary.

use futures_util::future::select_ok;
use redis::sentinel::{SentinelClientBuilder, SentinelServerType};
use redis::{
    ConnectionAddr, ConnectionInfo, ErrorKind, IntoConnectionInfo, RedisConnectionInfo, RedisResult,
    TlsCertificates, TlsMode,
};

use super::connection::{beside, has_tls, to_node};
use super::url::Sentinels;
use super::{RedisFailure, in_time};

impl Sentinels {
    /// Asks all at once, so that one that is frozen delays nothing.
    pub async fn primary(&self, trust: Option<&TlsCertificates>) -> Result<ConnectionInfo, RedisFailure> {
        let questions = self.addresses.iter().map(|address| Box::pin(self.ask(address, trust)));
        select_ok(questions).await.map(|(primary, _)| primary)
    }

    async fn ask(
        &self,
        sentinel: &ConnectionAddr,
        trust: Option<&TlsCertificates>,
    ) -> Result<ConnectionInfo, RedisFailure> {
        let (login, announced) = self.log_in(sentinel, trust).await?;
        let Some((host, port)) = announced else {
            let cause = format!("the Sentinel at {sentinel} watches no primary named {}", self.service);
            return Err(RedisFailure::misconfigured(
                cause,
                "Put the name from its `sentinel monitor` line in --redis-url.",
            ));
        };
        let announced = with_login(&beside(sentinel, host, port), self.at_primary.clone())?;
        match in_time(self.confirmed_primary(sentinel, &login, trust)).await {
            Ok(address) => Ok(announced.set_addr(address)),
            // The crate says only that it found none. Connecting tells whether the password is the cause.
            Err(error) => Err(to_node(announced, trust).await.err().unwrap_or(error).into()),
        }
    }

    /// Returns the credentials that the Sentinel takes, and the address that it has for the primary.
    async fn log_in(
        &self,
        sentinel: &ConnectionAddr,
        trust: Option<&TlsCertificates>,
    ) -> Result<(RedisConnectionInfo, Option<(String, i64)>), RedisFailure> {
        let attempt = async |login: RedisConnectionInfo| {
            let mut connection = to_node(with_login(sentinel, login.clone())?, trust).await?;
            let mut question = redis::cmd("SENTINEL");
            question.arg("GET-MASTER-ADDR-BY-NAME").arg(&self.service);
            RedisResult::Ok((login, question.query_async(&mut connection).await?))
        };
        let answer = match attempt(self.at_sentinels.clone().unwrap_or_default()).await {
            // Many setups have one password for Redis and its Sentinels.
            Err(error) if error.code() == Some("NOAUTH") && self.at_sentinels.is_none() => {
                attempt(self.at_primary.clone().set_db(0)).await
            }
            answer => answer,
        };
        answer.map_err(|error| {
            match error.kind() == ErrorKind::AuthenticationFailed || error.code() == Some("NOAUTH") {
                true => RedisFailure::misconfigured(
                    format!("the Sentinel at {sentinel} refuses the password: {error}"),
                    "Add ?sentinel_password=… to --redis-url.",
                ),
                false => error.into(),
            }
        })
    }

    /// The crate's client checks that the Sentinel holds the server to be up, and that it has the primary's role.
    async fn confirmed_primary(
        &self,
        sentinel: &ConnectionAddr,
        login: &RedisConnectionInfo,
        trust: Option<&TlsCertificates>,
    ) -> RedisResult<ConnectionAddr> {
        let mut builder =
            SentinelClientBuilder::new([sentinel.clone()], &self.service, SentinelServerType::Master)?;
        if has_tls(sentinel) {
            builder = builder.set_client_to_redis_tls_mode(TlsMode::Secure);
            if let Some(trust) = trust {
                builder = builder.set_client_to_redis_certificates(trust.clone());
                builder = builder.set_client_to_sentinel_certificates(trust.clone());
            }
        }
        builder = login
            .username()
            .into_iter()
            .fold(builder, SentinelClientBuilder::set_client_to_sentinel_username);
        builder = login
            .password()
            .into_iter()
            .fold(builder, SentinelClientBuilder::set_client_to_sentinel_password);
        let at_primary = &self.at_primary;
        builder = at_primary
            .username()
            .into_iter()
            .fold(builder, SentinelClientBuilder::set_client_to_redis_username);
        builder = at_primary
            .password()
            .into_iter()
            .fold(builder, SentinelClientBuilder::set_client_to_redis_password);
        Ok(builder.build()?.async_get_client().await?.get_connection_info().addr().clone())
    }
}

fn with_login(address: &ConnectionAddr, login: RedisConnectionInfo) -> RedisResult<ConnectionInfo> {
    Ok(address.clone().into_connection_info()?.set_redis_settings(login))
}
