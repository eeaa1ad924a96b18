//! A trace as the admin API gives it: with secrets hidden, and identities masked if they are to be.

use std::{net::IpAddr, time::SystemTime};

use serde::Serialize;
use simgate_common::redact;

use super::{rings::NumberedTrace, transcript::Step};
use crate::observe::{diagnosis::Diagnosis, mask::Masker};

/// One exchange in the console.
#[derive(Serialize)]
pub(crate) struct TraceView {
    number: u64,
    time: String,
    interface: &'static str,
    client: IpAddr,
    impi: Option<String>,
    btid: Option<String>,
    status: u16,
    microseconds: u64,
    /// The label of its refusal.
    cause: Option<&'static str>,
    /// The words of its refusal.
    reason: Option<String>,
    diagnosis: Option<Diagnosis>,
    steps: Vec<StepView>,
}

/// One arrow of its ladder.
#[derive(Serialize)]
struct StepView {
    from: &'static str,
    to: &'static str,
    title: String,
    /// Each is a name and a value.
    headers: Vec<[String; 2]>,
}

impl TraceView {
    pub(super) fn new(NumberedTrace { number, trace }: NumberedTrace, masker: &Masker) -> Self {
        let started = SystemTime::now() - trace.started.elapsed();
        let time = jiff::Timestamp::try_from(started).unwrap_or_default();
        let transcript = trace.transcript;
        let steps = transcript
            .steps()
            .map(|step| StepView::new(&step, masker))
            .collect();
        let diagnosis = transcript.diagnosis.map(|found| Diagnosis {
            name: found.name,
            text: masker.text(&found.text).into(),
        });
        Self {
            number,
            time: format!("{time:.3}"),
            interface: trace.interface.label(),
            client: trace.client,
            impi: trace.impi.map(|impi| masker.identity(impi.as_str())),
            btid: trace.btid.map(|btid| masker.identity(btid.as_str())),
            status: trace.status.as_u16(),
            microseconds: trace.took.as_micros() as u64,
            cause: trace.failure,
            reason: transcript.reason.map(|reason| masker.text(&reason).into()),
            diagnosis,
            steps,
        }
    }
}

impl StepView {
    fn new(step: &Step, masker: &Masker) -> Self {
        let mut lines = step.lines.split('\n');
        let title = redact::targets(lines.next().unwrap_or_default());
        let mut headers = Vec::new();
        for (name, value) in lines.filter_map(|line| line.split_once(':')) {
            let value = redact::header(name, value);
            headers.push([masker.text(name).into(), masker.header(name, value)]);
        }
        Self {
            from: step.hop.from.name(),
            to: step.hop.to.name(),
            title: masker.text(&title).into(),
            headers,
        }
    }
}
