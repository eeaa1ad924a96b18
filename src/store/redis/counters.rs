//! The shared half of `store::counters`: rate limits and tallies, each under a key of its own.

use std::time::Duration;

use anyhow::Result;
use redis::cmd;
use simgate_common::rate::Rate;

use super::{client::Redis, scripts};

/// What `rate.lua` does to an allowance. The script is given the number.
#[derive(Clone, Copy)]
enum AllowanceChange {
    Take = 1,
    GiveBack = -1,
}

impl Redis {
    /// Takes one from an allowance. Gives zero, or if it is used up, the time to wait.
    pub(in crate::store) async fn take_allowance(
        &self,
        key: &[u8],
        rate: &Rate,
    ) -> Result<Duration> {
        self.change_allowance(key, rate, AllowanceChange::Take)
            .await
    }

    /// Undoes one [`Self::take_allowance`].
    pub(in crate::store) async fn give_back_allowance(
        &self,
        key: &[u8],
        rate: &Rate,
    ) -> Result<()> {
        self.change_allowance(key, rate, AllowanceChange::GiveBack)
            .await?;
        Ok(())
    }

    async fn change_allowance(
        &self,
        key: &[u8],
        rate: &Rate,
        change: AllowanceChange,
    ) -> Result<Duration> {
        let interval_ms = rate.interval.as_millis().max(1) as u64;
        let burst_ms = interval_ms * u64::from(rate.burst);
        let mut call = scripts::RATE.key(key);
        call.arg(interval_ms).arg(burst_ms).arg(change as i32);
        let wait_ms = self.run_script(&call).await?;
        Ok(Duration::from_millis(wait_ms))
    }

    /// Adds one to a tally, and gives the new count. The window begins with the first.
    pub(in crate::store) async fn add_to_tally(&self, key: &[u8], window: Duration) -> Result<u32> {
        let mut call = scripts::TALLY.key(key);
        call.arg(window.as_millis() as u64);
        self.run_script(&call).await
    }

    pub(in crate::store) async fn has_counter(&self, key: &[u8]) -> Result<bool> {
        self.run_command(cmd("EXISTS").arg(key)).await
    }

    pub(in crate::store) async fn clear_counter(&self, key: &[u8]) -> Result<()> {
        self.run_command(cmd("DEL").arg(key)).await
    }
}
