//! The macro behind every key of a fixed length, so that all of them are handled with equal care.

/// Declares a key type that wipes itself, prints as redacted and compares in constant time.
///
/// It takes the type's name, its length in octets, and the name by which an error calls it.
macro_rules! secret {
    ($(#[$doc:meta])* $name:ident, $length:literal, $label:literal) => {
        $(#[$doc])*
        #[derive(Clone, zeroize::Zeroize, zeroize::ZeroizeOnDrop)]
        pub struct $name([u8; $length]);

        impl $name {
            /// Takes the raw octets.
            pub fn new(bytes: [u8; $length]) -> Self {
                Self(bytes)
            }

            /// The raw octets. Keep them out of logs.
            pub fn expose(&self) -> &[u8; $length] {
                &self.0
            }
        }

        impl std::str::FromStr for $name {
            type Err = crate::error::ParseError;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                crate::error::from_hex($label, text).map(Self)
            }
        }

        impl std::fmt::Debug for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(concat!(stringify!($name), "(redacted)"))
            }
        }

        impl PartialEq for $name {
            fn eq(&self, other: &Self) -> bool {
                subtle::ConstantTimeEq::ct_eq(&self.0[..], &other.0[..]).into()
            }
        }

        impl Eq for $name {}
    };
}
