//! Structs that start with their size, so that a program and a library of different releases
//! agree on the part that both know.

use std::ptr::{self, NonNull};

use super::arguments::non_null;
use super::error::{Failure, MOCKET_ERROR_UNSUPPORTED, Outcome};

const SIZE_FIELD: usize = size_of::<u32>();
/// Anything larger is an uninitialised field, not a later release.
const LARGEST_SIZE: usize = 4096;

/// # Safety
/// The type is `repr(C)`, starts with a `u32` size, has no padding, and is valid with any bytes.
pub unsafe trait Growable: Copy + Default {
    /// The size in the first release, which stays when the struct grows.
    const FIRST_SIZE: usize;
}

/// # Safety
/// `start` points to a readable `u32`.
#[inline]
unsafe fn declared_size<T: Growable>(start: NonNull<T>, name: &str) -> Outcome<usize> {
    // SAFETY: the caller's promise.
    let size = unsafe { start.cast::<u32>().read_unaligned() } as usize;
    if !(T::FIRST_SIZE..=LARGEST_SIZE).contains(&size) {
        return Err(Failure::invalid(&format!("{name}->size is {size}; set it to sizeof *{name}")));
    }
    Ok(size)
}

/// Fields that the caller lacks get their defaults. Fields that we lack must be zero, since
/// anything else asks for something that would silently not happen.
///
/// # Safety
/// `source` is null or points to as many bytes as its size field says.
#[inline]
pub unsafe fn read<T: Growable>(source: *const T, name: &str) -> Outcome<T> {
    let start = non_null(source, name)?;
    // SAFETY: the caller's promise.
    let size = unsafe { declared_size(start, name) }?;
    if size == size_of::<T>() {
        // SAFETY: the caller's promise, and `T` is valid with any bytes.
        return Ok(unsafe { start.read_unaligned() });
    }
    // SAFETY: the caller's promise.
    let bytes: &[u8] = unsafe { std::slice::from_raw_parts(source.cast(), size) };
    let (known, unknown) = bytes.split_at(bytes.len().min(size_of::<T>()));
    if unknown.iter().any(|&byte| byte != 0) {
        let message = format!("{name} uses a field that this release of the library lacks");
        return Err(Failure::new(MOCKET_ERROR_UNSUPPORTED, &message));
    }
    let mut value = T::default();
    // SAFETY: `known` is no longer than `T`, which is valid with any bytes.
    unsafe { ptr::copy_nonoverlapping(known.as_ptr(), (&raw mut value).cast(), known.len()) };
    Ok(value)
}

/// A caller's struct, checked before the call does anything that cannot be undone.
pub struct Output<T> {
    start: NonNull<T>,
    shared_size: usize,
}

impl<T: Growable> Output<T> {
    /// # Safety
    /// `target` is null, or has room for as many bytes as its size field says while this lives.
    #[inline]
    pub unsafe fn new(target: *mut T, name: &str) -> Outcome<Self> {
        let start = non_null(target, name)?;
        // SAFETY: the caller's promise.
        Ok(Self { start, shared_size: unsafe { declared_size(start, name) }?.min(size_of::<T>()) })
    }

    /// # Safety
    /// As for [`Self::new`].
    #[inline]
    pub unsafe fn optional(target: *mut T, name: &str) -> Outcome<Option<Self>> {
        // SAFETY: the caller's promise.
        (!target.is_null()).then(|| unsafe { Self::new(target, name) }).transpose()
    }

    /// Fills the fields that both sides know, and leaves the size as it is.
    #[inline]
    pub fn write(&self, value: &T) {
        // SAFETY: both structs have at least `shared_size` bytes.
        unsafe {
            ptr::copy_nonoverlapping(
                ptr::from_ref(value).cast::<u8>().add(SIZE_FIELD),
                self.start.as_ptr().cast::<u8>().add(SIZE_FIELD),
                self.shared_size - SIZE_FIELD,
            );
        }
    }
}

/// Fills a caller's array as far as it goes. Its first element gives the size of all.
///
/// # Safety
/// `target` is null, or has room for `capacity` elements of that size.
pub unsafe fn write_array<T: Growable>(
    target: *mut T,
    capacity: usize,
    name: &str,
    values: impl Iterator<Item = T>,
) -> Outcome<()> {
    if capacity == 0 {
        return Ok(());
    }
    // SAFETY: the caller's promise.
    let size = unsafe { declared_size(non_null(target, name)?, name) }?;
    for (index, value) in values.take(capacity).enumerate() {
        // SAFETY: the element is within the array.
        unsafe {
            let element = target.byte_add(index * size);
            element.cast::<u32>().write_unaligned(size as u32);
            Output::new(element, name)?.write(&value);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A struct that has grown from two fields to three.
    type Grown = [u32; 3];

    // SAFETY: an array of integers.
    unsafe impl Growable for Grown {
        const FIRST_SIZE: usize = 8;
    }

    fn read_and_fill(mut fields: [u32; 4]) -> Outcome<(Grown, [u32; 4])> {
        let start: *mut Grown = fields.as_mut_ptr().cast();
        // SAFETY: no test declares a size from 17 to `LARGEST_SIZE`.
        let (value, output) = unsafe { (read(start, "it")?, Output::new(start, "it")?) };
        output.write(&[0, 7, 7]);
        Ok((value, fields))
    }

    #[test]
    fn older_and_newer_callers_share_the_fields_they_know() {
        assert_eq!(read_and_fill([8, 1, 2, 3]), Ok(([8, 1, 0], [8, 7, 2, 3])));
        assert_eq!(read_and_fill([16, 1, 2, 0]), Ok(([16, 1, 2], [16, 7, 7, 0])));
        assert_eq!(read_and_fill([16, 1, 2, 3]), Err(Failure(MOCKET_ERROR_UNSUPPORTED)));
        assert!(read_and_fill([0; 4]).is_err() && read_and_fill([u32::MAX; 4]).is_err());
    }

    #[test]
    fn an_array_has_the_stride_of_its_first_element() {
        let fill = |size, capacity| {
            let mut fields = [size, 0, 0, 0, 0, 0, 0, 0];
            let values = [[0, 1, 2], [0, 3, 4], [0, 5, 6]].into_iter();
            // SAFETY: each case asks for at most these 32 bytes.
            unsafe { write_array::<Grown>(fields.as_mut_ptr().cast(), capacity, "it", values) }
                .map(|()| fields)
        };
        assert_eq!(fill(8, 4), Ok([8, 1, 8, 3, 8, 5, 0, 0]));
        assert_eq!(fill(16, 2), Ok([16, 1, 2, 0, 16, 3, 4, 0]));
        assert!(fill(0, 0).is_ok() && fill(0, 1).is_err());
    }
}
