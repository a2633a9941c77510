//! The end that connects: opens the ports of its rules, and keeps a tunnel to the server up.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::pin::pin;
use std::rc::Rc;
use std::time::Duration;

use mockets::{ErrorKind, LaneId};
use sha1::{Digest, Sha1};
use tokio::time::{Instant, sleep, sleep_until};

use super::address::Transport;
use super::entrance::{Entrance, Route};
use super::exit::Exit;
use super::link::{Lane, Link, loop_failure};
use super::log::{self, Record};
use super::options::Options;
use super::protocol::{Request, tag};
use super::rule::Rule;
use super::session::Session;
use crate::failure::{Failure, Outcome};

/// The least time from one attempt to connect to the next.
const RETRY_TIME: Duration = Duration::from_secs(1);
/// After each tunnel that lasts less than this, that time doubles, up to the second.
const BRIEF_TUNNEL: Duration = Duration::from_secs(5);
const LONGEST_PAUSE: Duration = Duration::from_secs(16);
/// How long the server must be silent before a second connection is tried. Without DTLS one is
/// seldom needed, and a radio that takes turns should not pay for a handshake in each.
const SILENCE_BEFORE_DOUBT: Duration = Duration::from_secs(60);
const SILENCE_BEFORE_DOUBT_WITH_DTLS: Duration = Duration::from_secs(3);

pub async fn run(options: Options, stop: impl Future<Output = ()>) -> Outcome {
    // Bad settings are reported before any port is opened.
    let first = options.client()?;
    let entrances = open_entrances(&options)?;
    let client = Client { options, entrances };
    let mut stop = pin!(stop);
    let mut down_since = Instant::now();
    let mut link = tokio::select! {
        () = &mut stop => return Ok(()),
        link = client.connect_at_start(first) => link?,
    };
    let mut pause = Duration::ZERO;
    loop {
        let session = Session::start(link, client.options.stale);
        session.link.tell(tag::HELLO, &identity());
        let start = Instant::now();
        if start - down_since > client.options.stale {
            client.entrances.iter().for_each(|entrance| entrance.drop_datagrams());
        }
        let successor = tokio::select! {
            () = &mut stop => {
                session.end("the client is stopping");
                session.close().await;
                return Ok(());
            }
            () = client.serve(&session) => None,
            successor = client.find_successor(&session) => {
                session.end("the server answers, but no longer on this connection");
                Some(successor)
            }
        };
        down_since = Instant::now();
        session.close().await;
        // A server that is full, for one, closes each tunnel at once.
        let was_brief = start.elapsed() < BRIEF_TUNNEL;
        pause = if was_brief { (2 * pause).clamp(RETRY_TIME, LONGEST_PAUSE) } else { RETRY_TIME };
        link = match successor {
            Some(successor) => successor,
            None => tokio::select! {
                () = &mut stop => return Ok(()),
                link = client.reconnect(start + pause) => link,
            },
        };
    }
}

fn open_entrances(options: &Options) -> Outcome<Vec<Rc<Entrance>>> {
    let open = |address: SocketAddr, transport: Transport, route, priority, purpose: &str| {
        let entrance = Entrance::open(address, transport, route, priority).map_err(|cause| {
            let cause = format!("cannot listen on {address}{}: {cause}", transport.suffix());
            Failure::new(cause, "choose another port or address")
        })?;
        log::listening(None, transport, entrance.address, purpose);
        Ok(entrance)
    };
    let forwards = options.local.iter().map(|Rule { listen, target, transport, priority }| {
        open(*listen, *transport, Route::To(target.clone()), *priority, &format!("for {target}"))
    });
    let proxies = (options.socks.iter())
        .map(|rule| open(rule.listen, Transport::Tcp, Route::Socks, rule.priority, "for SOCKS"));
    forwards.chain(proxies).collect()
}

/// Why an attempt to connect failed.
enum Miss {
    /// The link or the server is down, for now.
    Unreachable(Failure),
    /// Trying again helps only once somebody has changed something.
    Rejected(Failure),
}

/// An attempt to connect, which is given up if it is dropped.
struct Attempt(Option<Rc<Link>>);

impl Attempt {
    fn link(&self) -> &Link {
        self.0.as_ref().expect("only `keep` takes it")
    }

    fn keep(mut self) -> Rc<Link> {
        self.0.take().expect("only `keep` takes it")
    }
}

impl Drop for Attempt {
    fn drop(&mut self) {
        self.0.iter().for_each(|link| _ = link.mocket().abort_and_tell_peer());
    }
}

struct Client {
    options: Options,
    /// They stay open between tunnels, so connections that come then wait in the kernel's backlog.
    entrances: Vec<Rc<Entrance>>,
}

impl Client {
    async fn attempt(&self, mocket: Outcome<mockets::Mocket>) -> Result<Attempt, Miss> {
        let connection = mocket.and_then(|mocket| self.options.connection.start_connect(mocket));
        let link = Link::new(connection.map_err(Miss::Rejected)?).map_err(loop_failure);
        let attempt = Attempt(Some(link.map_err(Miss::Unreachable)?));
        attempt.link().connected().await.map_err(|error| match error.kind() {
            ErrorKind::Security => Miss::Rejected(error.into()),
            _ => Miss::Unreachable(error.into()),
        })?;
        Session::check_peer(attempt.link())
            .map_err(|cause| Miss::Rejected(Failure::new(cause, "check what listens there")))?;
        Ok(attempt)
    }

    /// A node may start before its link does, but a wrong key is worth an exit status.
    async fn connect_at_start(&self, mut mocket: mockets::Mocket) -> Outcome<Rc<Link>> {
        let mut complaints = Complaints::default();
        loop {
            match self.attempt(Ok(mocket)).await {
                Ok(attempt) => return Ok(attempt.keep()),
                Err(Miss::Rejected(failure)) => return Err(failure),
                Err(Miss::Unreachable(failure)) => complaints.add(failure),
            }
            sleep(RETRY_TIME).await;
            mocket = self.options.client()?;
        }
    }

    async fn reconnect(&self, mut earliest: Instant) -> Rc<Link> {
        let mut complaints = Complaints::default();
        loop {
            sleep_until(earliest).await;
            earliest = Instant::now() + RETRY_TIME;
            match self.attempt(self.options.client()).await {
                Ok(attempt) => return attempt.keep(),
                Err(Miss::Unreachable(failure)) => complaints.add(failure),
                Err(Miss::Rejected(failure)) => {
                    complaints.add(failure);
                    self.entrances.iter().for_each(|entrance| entrance.turn_away());
                }
            }
        }
    }

    /// Runs the rules until the link ends.
    async fn serve(&self, session: &Rc<Session>) {
        for entrance in self.entrances.clone() {
            session.spawn(async move |session| match entrance.serve(session).await {});
        }
        let mut remote_rules: HashMap<LaneId, &Rule> = HashMap::new();
        for rule in &self.options.remote {
            let &Rule { listen, transport, priority, .. } = rule;
            match session.link.open(&Request::Listen(transport, listen), priority).await {
                Ok(lane) => {
                    remote_rules.insert(lane.id(), rule);
                    let rule = rule.clone();
                    session.spawn(async move |session| follow_port(&rule, &lane, session).await);
                }
                Err(reason) => Record::refuse_port(session.peer(), transport, listen, reason),
            }
        }
        while let Ok(lane) = session.link.accept().await {
            // The server names only a rule, so it cannot make this host connect anywhere else.
            if let Some(Request::Arrived { port, from }) = lane.request()
                && let Some(&Rule { target, transport, .. }) = remote_rules.get(&port)
            {
                let (target, transport, from) = (target.clone(), *transport, Some(from));
                Exit { target, transport, allowed: None, from, confirms: false }
                    .start(lane, session);
            } else {
                session.refuse_unknown(&lane);
            }
        }
    }

    /// The library does not notice every loss of a connection: not a restart under DTLS, nor one
    /// at a new address. Only a second connection tells these from an outage.
    async fn find_successor(&self, session: &Session) -> Rc<Link> {
        let link = &session.link;
        let has_dtls = link.mocket().get("DTLS").is_ok_and(|value| value == "true");
        let patience = if has_dtls { SILENCE_BEFORE_DOUBT_WITH_DTLS } else { SILENCE_BEFORE_DOUBT };
        loop {
            link.await_silence(true).await;
            let search = async {
                sleep(patience).await;
                loop {
                    if let Ok(attempt) = self.attempt(self.options.client()).await
                        && (session.is_idle() || attempt.link().is_heard_for_long().await)
                    {
                        return attempt.keep();
                    }
                    sleep(RETRY_TIME).await;
                }
            };
            tokio::select! {
                biased;
                () = link.await_silence(false) => {}
                successor = search => return successor,
            }
        }
    }
}

/// The same after a restart, and different on another host or for another command line.
fn identity() -> [u8; 8] {
    let mut hash = Sha1::new();
    hash.update(std::fs::read("/etc/machine-id").unwrap_or_default());
    hash.update(rustix::system::uname().nodename().to_bytes_with_nul());
    std::env::args_os().skip(1).for_each(|argument| hash.update(argument.as_encoded_bytes()));
    let digest = hash.finalize();
    std::array::from_fn(|index| digest[index])
}

/// Logs what the server says of the port of an `-R` rule.
async fn follow_port(rule: &Rule, lane: &Lane, session: &Session) {
    let &Rule { listen, transport, .. } = rule;
    loop {
        match lane.receive().await {
            Ok(Some(message)) if message.tag == tag::LISTENING => {
                let address = String::from_utf8_lossy(&message.data).parse().unwrap_or(listen);
                let purpose = format!("there, for {} here", rule.target);
                log::listening(Some(&session.peer()), transport, address, &purpose);
            }
            Ok(Some(message)) if message.tag == tag::IN_USE => {
                log::port_in_use(&session.peer(), transport, listen);
            }
            Ok(Some(_)) => {}
            Err(reason) if reason.is_refusal() => {
                return Record::refuse_port(session.peer(), transport, listen, reason);
            }
            Ok(None) | Err(_) => return,
        }
    }
}

/// Logs why attempts to connect fail, but not the same cause twice in a row.
#[derive(Default)]
struct Complaints(String);

impl Complaints {
    fn add(&mut self, failure: Failure) {
        if let Failure::Error(line) | Failure::Usage(line) = failure
            && line != self.0
        {
            log::warn(&format!("{line} (trying again)"));
            self.0 = line;
        }
    }
}
