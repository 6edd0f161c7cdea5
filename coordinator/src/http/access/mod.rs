//! Access control: API keys, and the origins that may call from a browser.

mod keys;

use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::{PoisonError, RwLock};

use actix_web::http::header::{self, HeaderMap, HeaderValue};
use anyhow::{Context, ensure};
use nearway_import::text::excerpt;
use nearway_protocol::{Code, Result};
use nearway_runtime::program::UsageError;

use self::keys::Keys;
pub use self::keys::Permission;

#[derive(clap::Args)]
#[command(next_help_heading = "Access")]
pub struct AccessOptions {
    /// A file with a line `read KEY` or `write KEY` for each key that callers may send as a bearer token
    #[arg(long, env = "NEARWAY_API_KEYS", value_name = "FILE")]
    api_keys: Option<PathBuf>,
    /// Listen beyond loopback without keys, so that anyone who gets there may read and change everything
    #[arg(long, env = "NEARWAY_NO_AUTH", value_parser = clap::builder::BoolishValueParser::new())]
    no_auth: bool,
    /// A site whose pages may call the API from a browser, such as https://ops.example.com; repeatable
    #[arg(long, env = "NEARWAY_ALLOW_ORIGIN", value_name = "URL", value_delimiter = ',', value_parser = origin)]
    allow_origin: Vec<String>,
}

/// As browsers send it: in lower case, and without a default port or a slash.
fn origin(url: &str) -> Result<String, &'static str> {
    let url = url.trim().trim_end_matches('/').to_ascii_lowercase();
    let (default_port, host) = match url.split_once("://") {
        Some(("http", host)) => (":80", host),
        Some(("https", host)) => (":443", host),
        _ => ("", ""),
    };
    let is_plain =
        !host.is_empty() && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte));
    let short = url.strip_suffix(default_port).unwrap_or(&url).to_owned();
    is_plain.then_some(short).ok_or("it must be a scheme and a host without a path, such as https://ops.example.com")
}

/// The default is that of a server on loopback: it has no keys, and trusts no other site.
#[derive(Default)]
pub struct Access {
    /// With their file.
    keys: Option<(PathBuf, RwLock<Keys>)>,
    origins: Vec<String>,
    /// Whether the server may be reached under any host name. If not, an unknown name is a DNS rebinding attack.
    allows_any_host: bool,
    /// The host of `--listen`.
    own_host: String,
}

impl AccessOptions {
    /// For a server that listens at this address, which was given as `listen`.
    pub fn resolve(&self, listen: &str, address: SocketAddr) -> anyhow::Result<Access> {
        let allows_any_host = self.api_keys.is_some() || self.no_auth;
        ensure!(self.api_keys.is_none() || !self.no_auth, UsageError("give --api-keys or --no-auth, not both"));
        ensure!(
            allows_any_host || address.ip().to_canonical().is_loopback(),
            "{address} can be reached from other machines; give --api-keys FILE, or --no-auth to let anyone in"
        );
        let keys = self.api_keys.clone().map(|path| read_keys(&path).map(|keys| (path, keys.into())));
        let (origins, own_host) = (self.allow_origin.clone(), host_of(listen).to_owned());
        Ok(Access { keys: keys.transpose()?, origins, allows_any_host, own_host })
    }
}

fn read_keys(path: &Path) -> anyhow::Result<Keys> {
    Keys::read(path).with_context(|| path.display().to_string())
}

impl Access {
    /// Whether the file of keys could be reloaded now.
    pub fn check_keys(&self) -> anyhow::Result<()> {
        self.keys.iter().try_for_each(|(path, _)| read_keys(path).map(drop))
    }

    pub fn reload_keys(&self) -> anyhow::Result<()> {
        let Some((path, keys)) = &self.keys else { return Ok(()) };
        read_keys(path).map(|new| *keys.write().unwrap_or_else(PoisonError::into_inner) = new)
    }

    fn permission_of(&self, key: &[u8]) -> Option<Permission> {
        let Some((_, keys)) = &self.keys else { return Some(Permission::Read) };
        keys.read().unwrap_or_else(PoisonError::into_inner).permission_of(key)
    }

    pub fn has_keys(&self) -> bool {
        self.keys.is_some()
    }

    /// Refuses a request from another site's page. Returns the origin if it is one of those that are allowed.
    pub(super) fn check_site<'a>(&self, headers: &'a HeaderMap) -> Result<Option<&'a HeaderValue>> {
        let origin = self.check_origin(headers)?;
        self.check_host(headers).map(|()| origin)
    }

    /// Refuses a page whose own name has been pointed at this server. Browsers send no `Origin` with its `GET`.
    fn check_host(&self, headers: &HeaderMap) -> Result<()> {
        let Some(header) = headers.get(header::HOST).filter(|_| !self.allows_any_host) else { return Ok(()) };
        let sent = String::from_utf8_lossy(header.as_bytes());
        let mut sites = self.origins.iter().filter_map(|site| Some(host_of(site.split_once("://")?.1)));
        if self.is_own(&sent) || sites.any(|site| site.eq_ignore_ascii_case(host_of(&sent))) {
            return Ok(());
        }
        let remedy = "without keys it answers to localhost and IP addresses; give it --api-keys or --no-auth";
        Err(Code::Forbidden.because(format!("`Host`: {:?} is not this server's name; {remedy}", excerpt(&sent))))
    }

    /// Whether a host, with or without a port, is one that no attacker can register.
    fn is_own(&self, authority: &str) -> bool {
        let host = host_of(authority);
        host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            || host.rsplit('.').next().is_some_and(|domain| domain.eq_ignore_ascii_case("localhost"))
            || host.eq_ignore_ascii_case(&self.own_host)
            || host.is_empty()
    }

    fn check_origin<'a>(&self, headers: &'a HeaderMap) -> Result<Option<&'a HeaderValue>> {
        let Some(header) = headers.get(header::ORIGIN) else { return Ok(None) };
        let sent = String::from_utf8_lossy(header.as_bytes());
        if let Ok(site) = origin(&sent) {
            if self.origins.contains(&site) {
                return Ok(Some(header));
            }
            let (scheme, authority) = site.split_once("://").unwrap_or_default();
            let host = headers.get(header::HOST).and_then(|host| host.to_str().ok()).unwrap_or_default();
            if origin(&format!("{scheme}://{host}")).as_ref() == Ok(&site)
                && (self.allows_any_host || self.is_own(authority))
            {
                return Ok(None);
            }
        }
        Err(Code::Forbidden
            .because(format!("`Origin`: {:?} is another site; --allow-origin lets it in", excerpt(&sent))))
    }

    /// For clients that can send no header. A URL may end up in the log of a proxy, so it must hold no write key.
    pub(super) fn check_key_in_path(&self, key: &[u8]) -> Result<()> {
        match self.permission_of(key) {
            Some(Permission::Write) => Err(Code::Forbidden.because("only a read key may stand in the path")),
            Some(_) => Ok(()),
            None => Err(Code::Unauthorized.because("the key is not known")),
        }
    }

    /// The caller's right, if that is enough.
    pub(super) fn check_key(&self, headers: &HeaderMap, needed: Permission) -> Result<Permission> {
        if self.keys.is_none() || needed == Permission::Open {
            return Ok(if self.keys.is_some() { Permission::Open } else { Permission::Write });
        }
        let sent = headers.get(header::AUTHORIZATION).and_then(|header| header.as_bytes().split_at_checked(7));
        let Some((_, key)) = sent.filter(|(scheme, _)| scheme.eq_ignore_ascii_case(b"bearer ")) else {
            return Err(Code::Unauthorized.because("send a key as `Authorization: Bearer KEY`"));
        };
        let permission =
            self.permission_of(key.trim_ascii()).ok_or_else(|| Code::Unauthorized.because("the key is not known"))?;
        if needed == Permission::Write {
            permission.check_write("this route").map(|()| permission)
        } else {
            Ok(permission)
        }
    }
}

fn host_of(authority: &str) -> &str {
    let host = authority.rsplit_once(':').filter(|(_, port)| !port.contains(']')).map_or(authority, |(host, _)| host);
    host.trim_end_matches('.')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_loopback_may_do_without_keys_unless_the_user_insists() {
        let is_allowed = |address: &str, no_auth| {
            AccessOptions { api_keys: None, no_auth, allow_origin: Vec::new() }
                .resolve(address, address.parse().unwrap())
                .is_ok()
        };
        assert!(
            ["127.0.0.1:1", "127.9.9.9:1", "[::1]:1", "[::ffff:127.0.0.1]:1"].iter().all(|it| is_allowed(it, false))
        );
        assert!(["0.0.0.0:1", "[::]:1", "192.0.2.1:1"].iter().all(|it| !is_allowed(it, false) && is_allowed(it, true)));
    }
}
