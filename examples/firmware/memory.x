/* The addresses are those of the MPS2 AN386 board. The sizes are those of an nRF52840. */
MEMORY
{
  FLASH : ORIGIN = 0x00000000, LENGTH = 1024K
  RAM   : ORIGIN = 0x20000000, LENGTH = 256K
}
