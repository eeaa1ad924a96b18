//! Looks for `Content-Length` in the raw head of an HTTP/1.1 request.
//!
//! A request with both that header and `Transfer-Encoding` can be framed in two ways, so it is
//! refused. But hyper removes the length from such a request before we see it. So the bytes are
//! scanned on their way to hyper, in whatever pieces they come, and without being kept.

const NAME: &[u8] = b"content-length:";

/// What a raw head showed of `Content-Length`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ContentLength {
    /// The whole head was seen, and has none.
    Absent,
    /// It has one, or not all of it was seen. A pipelined head is not seen.
    NotRuledOut,
}

/// The state of the scan of one head.
#[derive(Default)]
pub(super) struct LengthScanner {
    /// How many octets of the present line have come.
    column: usize,
    /// Whether those octets already differ from `NAME`.
    is_other_line: bool,
    /// Whether the request line has begun. Empty lines before it do not end the head.
    has_started: bool,
    has_ended: bool,
    has_found: bool,
}

impl LengthScanner {
    /// Takes the next bytes of the connection. Those after the head's end are ignored.
    pub(super) fn scan(&mut self, bytes: &[u8]) {
        for piece in bytes.split_inclusive(|byte| *byte == b'\n') {
            if self.has_ended {
                return;
            }
            let text = piece.strip_suffix(b"\n").unwrap_or(piece);
            let text = text.strip_suffix(b"\r").unwrap_or(text);
            self.extend_line(text);
            if piece.ends_with(b"\n") {
                self.end_line();
            }
        }
    }

    pub(super) fn finish(self) -> ContentLength {
        if self.has_ended && !self.has_found {
            ContentLength::Absent
        } else {
            ContentLength::NotRuledOut
        }
    }

    fn extend_line(&mut self, text: &[u8]) {
        let rest_of_name = NAME.get(self.column..).unwrap_or_default();
        let overlap = text.len().min(rest_of_name.len());
        self.is_other_line |= !text[..overlap].eq_ignore_ascii_case(&rest_of_name[..overlap]);
        self.column += text.len();
        self.has_started |= self.column > 0;
    }

    fn end_line(&mut self) {
        self.has_found |= !self.is_other_line && self.column >= NAME.len();
        self.has_ended = self.has_started && self.column == 0;
        self.column = 0;
        self.is_other_line = false;
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_length_is_found_however_the_head_is_cut_and_never_in_the_body() {
        for (head, expected) in [
            ("\r\nPUT / HTTP/1.1\r\nCONTENT-length: 1\r\n\r\n", true),
            (
                "PUT / HTTP/1.1\r\nX-Content-Length: 1\r\nContent: 1\r\n\r\nContent-Length: 1\r\n",
                false,
            ),
        ] {
            for size in 1..head.len() {
                let mut scanner = super::LengthScanner::default();
                for piece in head.as_bytes().chunks(size) {
                    scanner.scan(piece);
                }
                assert_eq!(scanner.has_found, expected, "{size}");
            }
        }
    }
}
