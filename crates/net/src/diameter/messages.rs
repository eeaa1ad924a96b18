//! Builds answers, and the requests of the base protocol.

use std::slice;

use simgate_proto::diameter::{Avp, Avps, Message};

use super::{
    dictionary::{
        BASE_PROTOCOL, ERROR_MESSAGE, FAILED_AVP, ORIGIN_HOST, ORIGIN_REALM, PROXY_INFO,
        SESSION_ID, preamble,
    },
    result_code::{Rejection, ResultCode},
    stack::Stack,
};

impl Stack {
    /// The AVPs that name this node in each of its messages.
    pub(super) fn origin(&self) -> [Avp; 2] {
        [
            ORIGIN_HOST.octets(self.host.as_str()),
            ORIGIN_REALM.octets(self.realm.as_str()),
        ]
    }

    /// The answer to a request, with this content or this error (RFC 6733 6.2, 7.2).
    pub(super) fn answer(
        &self,
        request: &Message,
        result: Result<Vec<Avp>, &Rejection>,
    ) -> Message {
        let code = match &result {
            Ok(_) => ResultCode::SUCCESS,
            Err(rejection) => rejection.code,
        };
        let mut avps: Vec<Avp> = request.avps.every(SESSION_ID).take(1).cloned().collect();
        if request.application != BASE_PROTOCOL && !code.is_protocol_error() {
            avps.extend(preamble(request.application));
        }
        avps.push(code.avp());
        avps.extend(self.origin());
        match result {
            Ok(content) => avps.extend(content),
            Err(rejection) => {
                if let Some(failed) = &rejection.failed_avp {
                    avps.push(ERROR_MESSAGE.octets(&rejection.cause));
                    avps.push(FAILED_AVP.group(slice::from_ref(failed)));
                }
            }
        }
        avps.extend(request.avps.every(PROXY_INFO).cloned());

        let mut flags = request.flags & Message::PROXIABLE;
        if code.is_protocol_error() {
            flags |= Message::ERROR;
        }
        Message {
            flags,
            avps,
            ..*request
        }
    }

    /// A request of the base protocol. Its connection gives it a hop-by-hop id.
    pub(super) fn base_request(&self, command: u32, content: Vec<Avp>) -> Message {
        Message {
            flags: Message::REQUEST,
            command,
            application: BASE_PROTOCOL,
            hop_by_hop: 0,
            end_to_end: self.new_end_to_end_id(),
            avps: self.origin().into_iter().chain(content).collect(),
        }
    }
}
