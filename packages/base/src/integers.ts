/** The highest value of a consensus parameter, and the longest delay of a timer. */
export const INT32_MAX = 0x7fffffff;
