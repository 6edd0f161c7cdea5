//! Logins, keys and certificates against real servers, and what is said when they are wrong.

use std::fs;
use std::path::Path;
use std::process::Command;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use nkeys::KeyPair;
use tempfile::TempDir;

use super::*;

async fn assert_refused(url: &str, flags: &[&str], words: &str) {
    let backend = connect(url, flags);
    let text = eventually(async || match backend.kv.changes(KvRevision(0), None).await {
        Err(BackendError::Refused(text)) => Ok(text),
        Ok(_) => panic!("{url} {flags:?} is let in"),
        Err(other) => Err(other),
    })
    .await;
    assert!(text.contains(words) && !text.contains("secret"), "{text}");
}

fn with_login(server: &TestServer, login: &str) -> String {
    server.url().replace("//", &format!("//{login}@"))
}

fn file(folder: &TempDir, name: &str, text: &str) -> String {
    let path = folder.path().join(name);
    fs::write(&path, text).unwrap();
    path.display().to_string()
}

#[test]
fn bad_flags_are_refused_without_quoting_a_secret() {
    let urls = ["", "http://u:secret@h", "ws://secret@h", "u:secret@h:x", "nats://u:1/secret@h", "secret@a,b@c", "h,"];
    let others: [&[&str]; 6] = [
        &["--cluster", "porto"],
        &["--replicas", "3"],
        &["--nats", "h", "--replicas", "6"],
        &["--nats", "h", "--cluster", ""],
        &["--nats", "h", "--cluster", &"é".repeat(33)],
        &["--nats", "h", "--nats-cert", "c.pem"],
    ];
    for error in urls.map(|url| parse(&["--nats", url])).into_iter().chain(others.map(parse)).map(Result::unwrap_err) {
        assert!(error.exit_code() == 2 && !error.to_string().contains("secret"), "{error}");
    }
    assert!(!parse(&[]).unwrap().is_given());
    let options = parse(&["--nats", "u:secret@a, tls://[::1]:5"]).unwrap();
    assert!(!format!("{options:?}").contains("secret"));
    assert_eq!(options.nats.unwrap().to_string(), "nats://a:4222,tls://[::1]:5");
}

#[test]
fn a_file_that_cannot_be_used_is_named_and_not_quoted() {
    let folder = TempDir::new().unwrap();
    let (junk, half) =
        (file(&folder, "junk", "SUsecret"), file(&folder, "half", "-----BEGIN NATS USER JWT-----\nsecret"));
    for flag in ["--nats-ca", "--nats-credentials"] {
        for path in [&junk, &half, &format!("{junk}-missing")] {
            let error =
                open(&parse(&["--nats", "127.0.0.1", flag, path]).unwrap(), ClusterMetrics::new().unwrap(), 1).err();
            let text = format!("{:#}", error.unwrap());
            assert!(text.starts_with(&format!("{flag} {path}: ")) && !text.contains("secret"), "{text}");
        }
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_password_or_a_token_in_the_url_is_used() {
    for (config, right, wrong) in
        [("user: u, password: \"p@/,\"", "u:p%40%2F%2C", "u:secret"), ("token: t0ken", "t0ken", "secret")]
    {
        let server = TestServer::with_config(&format!("authorization {{ {config} }}"));
        join(&with_login(&server, right), &[]).await;
        assert_refused(&with_login(&server, wrong), &[], "refuses the credentials").await;
        assert_refused(&server.url(), &[], "refuses the credentials").await;
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn an_nkey_seed_is_used() {
    let (folder, user) = (TempDir::new().unwrap(), KeyPair::new_user());
    let config = format!("authorization {{ users: [{{ nkey: {} }}] }}", user.public_key());
    let server = TestServer::with_config(&config);
    join(&server.url(), &["--nats-credentials", &file(&folder, "right", &user.seed().unwrap())]).await;
    let wrong = file(&folder, "wrong", &KeyPair::new_user().seed().unwrap());
    assert_refused(&server.url(), &["--nats-credentials", &wrong], "refuses the credentials").await;
}

fn jwt(issuer: &KeyPair, subject: &KeyPair, kind: &str, mut claims: Value) -> String {
    (claims["type"], claims["version"]) = (kind.into(), 2.into());
    let body = json!({ "iss": issuer.public_key(), "sub": subject.public_key(), "iat": 1, "nats": claims });
    let parts = [json!({ "typ": "JWT", "alg": "ed25519-nkey" }), body];
    let signed = parts.map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
    format!("{signed}.{}", BASE64_URL_SAFE_NO_PAD.encode(issuer.sign(signed.as_bytes()).unwrap()))
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_creds_file_is_used() {
    let (folder, operator, user) = (TempDir::new().unwrap(), KeyPair::new_operator(), KeyPair::new_user());
    let (system, account) = (KeyPair::new_account(), KeyPair::new_account());
    let unlimited = json!({ "subs": -1, "data": -1, "payload": -1, "conn": -1, "disk_storage": -1 });
    let preload = |key: &KeyPair, claims| format!("{}: {:?}", key.public_key(), jwt(&operator, key, "account", claims));
    let config = format!(
        "operator: {:?}\nsystem_account: {}\nresolver: MEMORY\nresolver_preload {{ {}, {} }}",
        jwt(&operator, &operator, "operator", json!({})),
        system.public_key(),
        preload(&system, json!({})),
        preload(&account, json!({ "limits": unlimited })),
    );
    let server = TestServer::with_config(&config);
    let creds = |issuer| {
        let block = |name, text| format!("-----BEGIN {name}-----\n{text}\n------END {name}------");
        let token = block("NATS USER JWT", jwt(issuer, &user, "user", unlimited.clone()));
        file(&folder, "user.creds", &format!("{token}\n\n{}", block("USER NKEY SEED", user.seed().unwrap())))
    };
    join(&server.url(), &["--nats-credentials", &creds(&account)]).await;
    assert_refused(&server.url(), &["--nats-credentials", &creds(&KeyPair::new_account())], "credentials").await;
}

/// Makes `NAME.pem` and `NAME.key`: an authority, or a certificate for 127.0.0.1 that the given authority signs.
fn make_certificate(folder: &Path, name: &str, authority: Option<&str>) -> [String; 2] {
    let mut line = format!(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name} -out {name}.pem \
         -keyout {name}.key"
    );
    if let Some(authority) = authority {
        line += &format!(" -CA {authority}.pem -CAkey {authority}.key");
        line += " -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1";
    }
    let output = Command::new("openssl").args(line.split(' ')).current_dir(folder).output().expect("openssl runs");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    ["pem", "key"].map(|ending| folder.join(format!("{name}.{ending}")).display().to_string())
}

#[tokio::test]
#[ignore = "needs nats-server and openssl"]
async fn tls_checks_the_server_and_may_check_the_client() {
    let plain = TestServer::start();
    let folder = TempDir::new().unwrap();
    let [[ca, _], [other_ca, _]] = ["ca", "other"].map(|name| make_certificate(folder.path(), name, None));
    let [[cert, key], [other_cert, other_key]] =
        [("ours", "ca"), ("theirs", "other")].map(|(name, signer)| make_certificate(folder.path(), name, Some(signer)));
    let start = |verify| {
        let config = format!("tls {{ cert_file: {cert:?}, key_file: {key:?}, ca_file: {ca:?}, verify: {verify} }}");
        TestServer::with_config(&config)
    };
    let (server, mutual) = (start(false), start(true));
    join(&server.url(), &["--nats-ca", &ca]).await;
    join(&mutual.url().replace("nats:", "tls:"), &["--nats-ca", &ca, "--nats-cert", &cert, "--nats-key", &key]).await;
    let refusals: [(&TestServer, &[&str]); 6] = [
        (&plain, &["--nats-ca", &ca]),
        (&server, &[]),
        (&server, &["--nats-ca", &other_ca]),
        (&mutual, &["--nats-ca", &ca]),
        (&mutual, &["--nats-ca", &ca, "--nats-cert", &other_cert, "--nats-key", &other_key]),
        (&mutual, &["--nats-ca", &ca, "--nats-cert", &cert, "--nats-key", &other_key]),
    ];
    for (server, flags) in refusals {
        assert_refused(&server.url(), flags, "TLS with NATS at 127.0.0.1:").await;
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_server_that_cannot_keep_our_state_is_named_as_the_cause() {
    let (bare, single) = (TestServer::with_config("jetstream: disabled"), TestServer::start());
    assert_refused(&bare.url(), &[], "JetStream is off").await;
    assert_refused(&single.url(), &["--replicas", "3"], "leave --replicas out").await;
    join(&single.url(), &["--replicas", "1"]).await;
    assert_refused(&single.url(), &["--replicas", "3"], "leave --replicas out").await;
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_user_needs_only_the_subjects_of_its_own_cluster() {
    let mut subjects = vec!["nearway.porto.>".to_owned()];
    for verb in ["INFO", "CREATE", "UPDATE", "MSG.GET", "PURGE"] {
        subjects.extend(["board", "store"].map(|part| format!("$JS.API.STREAM.{verb}.nearway-{part}-porto")));
    }
    subjects
        .extend(["CREATE", "MSG.NEXT", "DELETE"].map(|verb| format!("$JS.API.CONSUMER.{verb}.nearway-store-porto.>")));
    let permissions = format!("publish: {subjects:?}, subscribe: \"nearway.porto.>\"");
    let config = format!("authorization {{ users: [{{ user: u, password: p, permissions: {{ {permissions} }} }}] }}");
    let server = TestServer::with_config(&config);
    let backend = join(&with_login(&server, "u:p"), &["--cluster", "porto"]).await;
    let last = own(&backend).await;
    backend.store.snapshot(LOG, last, vec!["A".into()]).await.unwrap();
    backend.store.append(LOG, last, "b".into(), Synced).await.unwrap();
    assert_eq!(backend.store.take_over(LOG).await.unwrap().tail, ["b"]);
    // It may not read its account's limit, which must not pass for an outage.
    let health = || (backend.metrics.nats.is_up.get(), backend.metrics.nats.max_bytes.get());
    eventually(async || (health() == (1, f64::INFINITY)).then_some(()).ok_or_else(health)).await;
    assert_refused(&with_login(&server, "u:p"), &["--cluster", "faro"], "Permissions Violation").await;
}
