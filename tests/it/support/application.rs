//! A scripted HTTP server that records what reaches it.

use std::{
    net::{TcpListener, TcpStream},
    sync::{
        Arc, Mutex,
        atomic::{AtomicUsize, Ordering},
    },
    thread,
};

use super::{Message, Wire};

pub const HELLO: &str = "HTTP/1.1 200 OK\r\netag: \"1\"\r\nContent-Length: 5\r\n\r\nhello";

#[derive(Clone)]
pub struct Application {
    pub port: u16,
    seen: Arc<Mutex<Vec<Message>>>,
    connections: Arc<AtomicUsize>,
}

impl Application {
    /// Hands each connection to `serve`.
    pub fn raw(serve: impl Fn(TcpStream, &Self) + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let this = Self {
            port: listener.local_addr().unwrap().port(),
            seen: Arc::default(),
            connections: Arc::default(),
        };
        let shared = Arc::new((this.clone(), serve));
        thread::spawn(move || {
            for socket in listener.incoming().flatten() {
                let shared = shared.clone();
                shared.0.connections.fetch_add(1, Ordering::SeqCst);
                thread::spawn(move || shared.1(socket, &shared.0));
            }
        });
        this
    }

    pub fn replying(reply: impl Fn(&Message) -> String + Send + Sync + 'static) -> Self {
        Self::raw(move |socket, this| {
            let mut wire = Wire::over(socket);
            while let Some(request) = this.receive(&mut wire) {
                wire.write(reply(&request));
            }
        })
    }

    pub fn hello() -> Self {
        Self::replying(|_| HELLO.into())
    }

    pub fn receive(&self, wire: &mut Wire) -> Option<Message> {
        wire.read()
            .inspect(|request| self.seen.lock().unwrap().push(request.clone()))
    }

    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.port)
    }

    pub fn seen(&self) -> Vec<Message> {
        self.seen.lock().unwrap().clone()
    }

    pub fn last(&self) -> Message {
        self.seen().pop().expect("nothing reached the application")
    }

    pub fn connections(&self) -> usize {
        self.connections.load(Ordering::SeqCst)
    }
}
