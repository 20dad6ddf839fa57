//! Macros for a module that puts frozen objects to use. That module must have `object`, which gives
//! the bytes of a name, and `authority_key`.

/// The frozen public object of this type and name.
#[macro_export]
macro_rules! stored {
    ($type:ty, $name:expr) => {
        <$type>::from_bytes(&object($name)).unwrap()
    };
}

/// Defines `public!`, `pinned!` and `secret!`, one for each way of loading. Each takes a type and a
/// check. It loads `bytes` as that type, gives the check `name` and the value, and yields the
/// value's bytes.
#[macro_export]
macro_rules! define_loaders {
    ($name:ident, $bytes:ident) => {
        macro_rules! public {
            ($type:ty, $check:expr) => {{
                let loaded = <$type>::from_bytes($bytes)?;
                $check($name, &loaded).map(|()| loaded.to_bytes().to_vec())
            }};
        }
        macro_rules! pinned {
            ($type:ty, $check:expr) => {{
                let loaded = <$type>::from_bytes_pinned($bytes, authority_key())?;
                $check($name, &loaded).map(|()| loaded.to_bytes())
            }};
        }
        macro_rules! secret {
            ($type:ty, $check:expr) => {{
                let loaded = <$type>::from_secret_bytes($bytes)?;
                let written = loaded.to_secret_bytes().to_vec();
                $check($name, loaded).map(|()| written)
            }};
        }
    };
}
