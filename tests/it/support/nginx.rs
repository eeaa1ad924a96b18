//! nginx with the lab's certificate.

use super::{Lab, eventually, lab::Daemon};

impl Lab {
    /// `server` is the inside of its one `server` block, where `PORT` stands for `port`.
    pub fn nginx(&self, port: u16, server: &str) -> Daemon {
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path .;"))
            .concat();
        let server = server.replace("PORT", &port.to_string());
        self.write(
            "nginx.conf",
            format!(
            "daemon off; master_process off; pid nginx.pid; events {{}} http {{ access_log off; {temporary}
             server {{ ssl_certificate server.pem; ssl_certificate_key server.key; {server} }} }}"
        ),
        );
        let words = format!(
            "-e stderr -p {} -c nginx.conf",
            self.folder.path().display()
        );
        let nginx = Daemon(self.command("/usr/sbin/nginx", &words).spawn().unwrap());
        eventually(|| std::net::TcpStream::connect(("127.0.0.1", port)).is_ok());
        nginx
    }
}
